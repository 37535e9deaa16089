//! Which pages a system call touches.

mod ioctls;
mod needs;
mod nested;
mod table;

use std::sync::LazyLock;

pub(super) use needs::{Collector, LONGEST_TRANSFER, Need};
pub(super) use nested::POPULATING;
use rustc_hash::FxHashMap;
pub(super) use table::CALLS;

use super::error::Result;
use super::tracees::{Spans, Syscall, Tracees};
use crate::machine::address::{Address, PAGE, Span};
use crate::machine::space::SpaceId;
use crate::model::page::Access;

/// A call's name and needs.
pub(super) fn look_up(number: i64) -> Option<(&'static str, &'static [Need])> {
    static BY_NUMBER: LazyLock<FxHashMap<i64, (&str, &[Need])>> = LazyLock::new(|| {
        let calls = CALLS.iter();
        calls
            .map(|&(number, name, needs)| (number.into(), (&name["__NR_".len()..], needs)))
            .collect()
    });
    BY_NUMBER.get(&number).copied()
}

/// Returns the result of `work`, and the pages that it has collected.
pub(super) fn run<T>(
    tracees: &mut Tracees,
    space: SpaceId,
    work: impl FnOnce(&mut Collector) -> T,
) -> Result<(T, Spans)> {
    let mut failure = None;
    let mut read_page = |address| {
        let read = tracees.read(space, address, *PAGE as usize);
        read.map_err(|error| failure = Some(error)).unwrap_or_default()
    };
    let mut collector = Collector::new(&mut read_page);
    let found = (work(&mut collector), collector.into_spans());
    failure.map_or(Ok(found), Err)
}

/// The pages that follow from the call's arguments alone.
pub(super) fn of_call(tracees: &mut Tracees, call: &Syscall) -> Result<Spans> {
    let needs = look_up(call.number).map_or(&[][..], |(_, needs)| needs);
    let meet_all =
        |it: &mut Collector| needs.iter().for_each(|&need| it.meet(need, call.arguments));
    Ok(run(tracees, call.space, meet_all)?.1)
}

/// The start and length of each buffer of the array of `iovec` that this argument points to.
pub(super) fn vectors(tracees: &mut Tracees, call: &Syscall, at: usize) -> Result<Vec<(u64, u64)>> {
    let (list, count) = (call.arguments[at], call.arguments[at + 1]);
    Ok(run(tracees, call.space, |collector| collector.buffers(list, count))?.0)
}

/// For `process_vm_readv` and `process_vm_writev`: wires the pages of the other process.
pub(super) fn wire_remote(tracees: &mut Tracees, call: &Syscall, access: Access) -> Result {
    let span = |(start, length)| (Span::covering(Address(start), length), access);
    let spans = vectors(tracees, call, 3)?.into_iter().map(span).collect();
    tracees.wire_in_process(call, call.arguments[0] as u32, &spans)
}

/// A call of the family of `read` and `write`.
#[derive(Clone, Copy)]
pub(super) struct Form {
    /// What the kernel does to the buffers: reading a file writes them.
    pub access: Access,
    pub has_vectors: bool,
    pub has_offset: bool,
    pub has_flags: bool,
}

impl Form {
    pub fn of(call: &Syscall) -> Option<Self> {
        use libc::{SYS_pread64, SYS_preadv, SYS_preadv2, SYS_read, SYS_readv};
        let [.., offset, _, flags] = call.arguments;
        let (has_vectors, has_offset, has_flags) = match call.number {
            libc::SYS_read | libc::SYS_write => (false, false, false),
            libc::SYS_pread64 | libc::SYS_pwrite64 => (false, true, false),
            libc::SYS_readv | libc::SYS_writev => (true, false, false),
            libc::SYS_preadv | libc::SYS_pwritev => (true, true, false),
            libc::SYS_preadv2 | libc::SYS_pwritev2 => (true, offset != u64::MAX, flags as u32 != 0),
            _ => return None,
        };
        let reads = [SYS_read, SYS_pread64, SYS_readv, SYS_preadv, SYS_preadv2];
        let access = if reads.contains(&call.number) { Access::Write } else { Access::Read };
        Some(Self { access, has_vectors, has_offset, has_flags })
    }

    /// The start and length of each.
    pub fn buffers(self, tracees: &mut Tracees, call: &Syscall) -> Result<Vec<(u64, u64)>> {
        let [_, start, length, ..] = call.arguments;
        if self.has_vectors { vectors(tracees, call, 1) } else { Ok(vec![(start, length)]) }
    }
}
