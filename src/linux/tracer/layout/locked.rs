//! `mremap` that grows or copies a locked mapping of paged shared memory.
//!
//! The kernel would fill the new range within the call, before the pager knows what lies there. So
//! the call becomes a `munlock`. The `mremap` is made after that, and the lock is then put back.

use std::io;

use crate::linux::sys::procfs::{self, VmFlags};
use crate::linux::sys::ptrace::Tracee;
use crate::linux::tracer::error::Result;
use crate::linux::tracer::install::Injector;
use crate::linux::tracer::tracees::{Syscall, Tracees};
use crate::machine::address::{Address, Span};

/// The mapping that holds `address`, if it is locked, paged and shared.
pub(super) fn shared_mapping_at(tracee: Tracee, address: Address) -> io::Result<Option<Span>> {
    let mappings = procfs::mappings_with_flags(tracee.0)?;
    let mapping = mappings.iter().find(|mapping| mapping.span.contains(address));
    let is_so =
        |it: &&procfs::Mapping| it.flags.contains(VmFlags::LO | VmFlags::UW) && !it.is_private();
    Ok(mapping.filter(is_so).map(|mapping| mapping.span))
}

/// The task is at the exit of the call that has unlocked `unlocked`.
pub(super) fn remap(tracees: &mut Tracees, call: &mut Syscall, unlocked: Span) -> Result {
    let [start, old_length, new_length, ..] = call.arguments;
    let mut injector = Injector::after_call(call.tracee, &mut tracees.pending)?;
    let result = injector.try_call(libc::SYS_mremap, &call.arguments[..5])?;
    let locked = match result {
        Err(_) => vec![unlocked],
        Ok(new) => {
            let old = Span::covering(Address(start), old_length);
            let (below, above) =
                (Span { end: old.start, ..unlocked }, Span { start: old.end, ..unlocked });
            vec![below, above, Span::covering(Address(new), new_length)]
        }
    };
    for span in locked.into_iter().filter(|span| span.start < span.end) {
        let arguments = [span.start.0, span.len(), libc::MLOCK_ONFAULT.into()];
        injector.call("mlock2", libc::SYS_mlock2, &arguments)?;
    }
    injector.finish()?;
    call.number = libc::SYS_mremap;
    call.registers.set_call_number(call.number);
    call.registers.set_result(result.map_or_else(|errno| -(errno as i64), |start| start as i64));
    Ok(call.tracee.set_registers(&call.registers)?)
}
