//! `mremap` of a range that the kernel keeps in several mappings.
//!
//! Two parts of a mapping join again, as after `munlock`, only if they did not both get pages while
//! they were apart. Without upager a read brings in no page, but under the pager it does. Linux
//! 6.17 can also move several mappings in one call, but not under a userfaultfd. In both cases the
//! call fails with `EFAULT`, and is then repeated one mapping at a time.

use libc::{MREMAP_DONTUNMAP, MREMAP_FIXED, MREMAP_MAYMOVE, SYS_mremap};

use crate::linux::sys::procfs::{self, Mapping, VmFlags};
use crate::linux::tracer::error::Result;
use crate::linux::tracer::install::Injector;
use crate::linux::tracer::tracees::{Syscall, Tracees};
use crate::machine::address::{Address, PAGE, Span};

/// The task is at the exit of its call, and its space is still frozen.
pub(super) fn finish_remap(tracees: &mut Tracees, call: &mut Syscall) -> Result {
    if call.number != SYS_mremap || call.registers.result() != -i64::from(libc::EFAULT) {
        return Ok(());
    }
    let [start, old_length, new_length, flags, ..] = call.arguments;
    let kept = Span::covering(Address(start), old_length.min(new_length));
    let mut mappings = procfs::mappings_with_flags(call.tracee.0)?;
    mappings.retain(|mapping| mapping.span.overlaps(kept));
    let pieces = Vec::from_iter(mappings.iter().map(|it| it.span.intersection(kept)));
    let only_moves = flags as i32 & MREMAP_FIXED != 0
        && old_length.div_ceil(*PAGE) == new_length.div_ceil(*PAGE)
        && procfs::is_at_least(6, 17);
    let is_anonymous = |it: &Mapping| it.is_private() && !it.name.starts_with('/');
    // A new mapping counts as soft-dirty, but that flag does not keep mappings from merging.
    let flags_of = |it: &Mapping| it.flags - VmFlags::SD;
    let are_alike =
        mappings.iter().all(|it| is_anonymous(it) && flags_of(it) == flags_of(&mappings[0]));
    if pieces.len() < 2 || Span::runs(pieces.iter().copied()) != [kept] || !are_alike && !only_moves
    {
        return Ok(());
    }
    let mut injector = Injector::after_call(call.tracee, &mut tracees.pending)?;
    let result = remap(&mut injector, &pieces, call.arguments)?;
    injector.finish()?;
    call.registers.set_result(result.map_or_else(|errno| -(errno as i64), |start| start as i64));
    Ok(call.tracee.set_registers(&call.registers)?)
}

/// Returns the call's own result.
fn remap(
    injector: &mut Injector,
    pieces: &[Span],
    [start, old_length, new_length, flags, target, _]: [u64; 6],
) -> Result<nix::Result<u64>> {
    let (has, old_end) = (|flag| flags as i32 & flag != 0, Address(start) + old_length);
    let (&last, others) = pieces.split_last().expect("there are several");
    let (before_last, last_old_length) = (last.start.0 - start, old_end - last.start);
    let last_length = new_length - before_last;
    if !has(MREMAP_FIXED | MREMAP_DONTUNMAP) {
        let grown =
            injector.try_call(SYS_mremap, &[last.start.0, last_old_length, last_length, 0])?;
        if grown.is_ok() || !has(MREMAP_MAYMOVE) {
            return Ok(grown.map(|_| start));
        }
    }
    let reserving = (libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE) as u64;
    let target = match has(MREMAP_FIXED) {
        true => target,
        false => match injector.try_call(libc::SYS_mmap, &[0, new_length, 0, reserving, 0, 0])? {
            Ok(room) => room,
            failure => return Ok(failure),
        },
    };
    // The last piece moves first. Only it grows, so if the kernel refuses, nothing has moved yet.
    let flags = flags | (MREMAP_MAYMOVE | MREMAP_FIXED) as u64;
    let arguments = [last.start.0, last_old_length, last_length, flags, target + before_last];
    if let failure @ Err(_) = injector.try_call(SYS_mremap, &arguments)? {
        if !has(MREMAP_FIXED) {
            injector.call("munmap", libc::SYS_munmap, &[target, new_length])?;
        }
        return Ok(failure);
    }
    for piece in others {
        let (from, length) = (piece.start.0, piece.len());
        injector.call(
            "mremap",
            SYS_mremap,
            &[from, length, length, flags, target + from - start],
        )?;
    }
    Ok(Ok(target))
}
