//! Tells the pager of the calls that change a space's layout, and keeps it still meanwhile.

mod calls;
mod locked;
mod split;

use calls::LayoutCall;
pub(super) use calls::{ADVICE_THAT_MATTERS, STOPS, advised_part};
use rustc_hash::FxHashMap;

use super::error::{Result, fatal};
use super::link::SpaceRequest;
use super::tracees::{Layout, Syscall, Tracees};
use crate::linux::sys::arch;
use crate::linux::sys::procfs::{self, VmFlags};
use crate::linux::sys::ptrace::Tracee;
use crate::machine::Change;
use crate::machine::address::{Address, PAGE, Span};
use crate::machine::space::SpaceId;
use crate::model::page::Access;

#[derive(Default)]
pub(super) struct LayoutCalls {
    under_way: FxHashMap<Tracee, (SpaceId, LayoutCall)>,
    /// The tasks whose `mremap` has become a `munlock` of this range.
    unlocking: FxHashMap<Tracee, Span>,
}

impl LayoutCalls {
    pub fn on_entry(&mut self, tracees: &mut Tracees, syscall: Syscall) -> Result {
        let Syscall { tracee, space, number, mut arguments, .. } = syscall;
        if matches!(
            number,
            libc::SYS_munmap
                | libc::SYS_madvise
                | libc::SYS_mremap
                | libc::SYS_mlock
                | libc::SYS_mlock2
        ) {
            arguments[0] = arch::untagged(arguments[0]);
        }
        match number {
            _ if !syscall.is_in(STOPS) => return Ok(()),
            libc::SYS_mlock | libc::SYS_mlock2 => {
                tracees.space(space).layout.has_ever_locked = true
            }
            // It fails as it did before Linux 6.13, and callers fall back to `madvise`.
            libc::SYS_process_madvise => return syscall.refuse(libc::EINVAL),
            libc::SYS_madvise if arguments[2] as i32 == libc::MADV_FREE => {
                arguments[2] = instead_of_free(tracees, &syscall) as u64
            }
            _ => {}
        }
        let call = LayoutCall::decode(number, &mut arguments, tracees.include);
        if let Some(LayoutCall::Map { flags, is_paged: false, .. }) = call
            && flags & libc::MAP_GROWSDOWN != 0
        {
            let note =
                "the program's MAP_GROWSDOWN mappings were not paged; --include stack pages them";
            tracees.job_of(tracee).note(note.into());
        }
        // The kernel refuses these before it changes anything.
        let [start, length, ..] = arguments;
        let is_malformed = !start.is_multiple_of(*PAGE)
            || start.checked_add(length).and_then(|end| end.checked_add(*PAGE - 1)).is_none();
        match call {
            Some(LayoutCall::Advise(..) | LayoutCall::Unmap(_)) if is_malformed => return Ok(()),
            Some(call) => self.begin(tracees, &syscall, call)?,
            None => {}
        }
        tracees.task(tracee).stops_at_exit |= call.is_some();
        if let Some(LayoutCall::Remap { from, new_length, .. }) = call
            && new_length > from.len()
            && tracees.include.shared
            && tracees.space(space).layout.has_ever_locked
            && let Some(span) = locked::shared_mapping_at(tracee, from.start)?
        {
            self.unlocking.insert(tracee, span);
            let arguments = [span.start.0, span.len(), 0, 0, 0, 0];
            tracees.rewrite(syscall, libc::SYS_munlock, arguments)?;
        } else if arguments != syscall.arguments {
            tracees.rewrite(syscall, number, arguments)?;
        }
        Ok(())
    }

    fn begin(&mut self, tracees: &mut Tracees, syscall: &Syscall, mut call: LayoutCall) -> Result {
        let Syscall { tracee, space, .. } = *syscall;
        tracees.lock_layout(syscall)?;
        let annex = tracees.space(space).annex.span();
        let layout = &mut tracees.space(space).layout;
        if let LayoutCall::Map { flags, .. } = call {
            layout.has_ever_locked |= flags & libc::MAP_LOCKED != 0;
        }
        let hits_annex = |span: Span| span.overlaps(annex) && span.end.0 <= 1 << 56;
        // The kernel does not move the break below the heap.
        if !matches!(call, LayoutCall::Break(_))
            && call.destroys(layout).into_iter().flatten().any(hits_annex)
        {
            return fatal(format!(
                "it unmaps or overwrites the pages at {:?}, which upager's agent lives in",
                annex.start
            ));
        }
        let has_ever_locked = layout.has_ever_locked;
        if let Some(span) = call.freezes(layout) {
            let thread = tracees.task(tracee).inner_id;
            tracees.request(space, SpaceRequest::Freeze { span, thread })?;
        }
        if let LayoutCall::Remap { from, is_abandoned, .. } = &mut call
            && has_ever_locked
            && is_locked_and_paged(tracee, *from)?
        {
            // The kernel fills what a locked mapping grows by, and would refuse our copy meanwhile.
            tracees.request(space, SpaceRequest::Abandon(*from))?;
            *is_abandoned = true;
        }
        self.under_way.insert(tracee, (space, call));
        Ok(())
    }

    /// At the exit of a call: finishes an `mremap` that the kernel cannot make as one call under a
    /// userfaultfd.
    pub fn finish(&mut self, tracees: &mut Tracees, call: &mut Syscall) -> Result {
        let Some(&unlocked) = self.unlocking.get(&call.tracee) else {
            return split::finish_remap(tracees, call);
        };
        locked::remap(tracees, call, unlocked)
    }

    /// Returns what the task's call has changed.
    pub fn end(
        &mut self,
        tracees: &mut Tracees,
        tracee: Tracee,
        result: impl FnOnce() -> i64,
    ) -> Result<Vec<Change>> {
        let Some((id, call)) = self.under_way.remove(&tracee) else { return Ok(Vec::new()) };
        let space = tracees.space(id);
        let was_unlocked = self.unlocking.remove(&tracee).is_some();
        // A task that was killed before its `mremap` has the result of the `munlock`.
        let result = Some(result()).filter(|&it| it != 0 || !was_unlocked);
        let result = result.unwrap_or(-i64::from(libc::EINTR));
        let changes = call.changes(result, &mut space.layout, space.agent.unwrap_or(tracee).0)?;
        tracing::debug!("{}: {call:?}: {changes:?}", tracee.0);
        changes.iter().for_each(|&change| forget_spliced_pages(&mut space.layout, change));
        tracees.request(id, SpaceRequest::Thaw(changes.clone()))?;
        if let (true, &[Change::Moved { to, .. }]) = (was_unlocked, &changes[..]) {
            tracees.load_locked(tracee, vec![(to, Access::Read)])?;
        }
        tracees.unlock_layout(tracee, id);
        Ok(changes)
    }
}

/// After `MADV_FREE` the kernel may drop the pages at any time, unseen. So they are dropped at once,
/// which costs no write-back and no refault, as in Linux. Where dropping could lose bytes that
/// `MADV_FREE` leaves alone, they are kept instead.
fn instead_of_free(tracees: &mut Tracees, call: &Syscall) -> i32 {
    let ([start, length, ..], layout) = (call.arguments, &tracees.space(call.space).layout);
    if layout.has_registered_buffers {
        return libc::MADV_COLD;
    }
    let is_anonymous = |it: &procfs::Mapping| it.is_private() && it.inode == 0;
    let mappings = procfs::mappings(call.tracee.0).unwrap_or_default().into_iter();
    let runs = Span::runs(mappings.filter(is_anonymous).map(|mapping| mapping.span));
    let holds = |run: &Span| run.contains(Address(start)) && length <= run.end.0 - start;
    if runs.iter().any(holds) { libc::MADV_DONTNEED } else { libc::MADV_COLD }
}

/// Forgets the spliced pages in a range that the change has unmapped or replaced.
fn forget_spliced_pages(layout: &mut Layout, change: Change) {
    let spans = match change {
        Change::Mapped { span, .. } | Change::Unmapped(span) | Change::Zeroed(span) => [span; 2],
        Change::Moved { from, to, .. } => [from, to],
        _ => return,
    };
    for span in spans.into_iter().filter(|span| !span.is_empty()) {
        while let Some(&page) = layout.spliced.range(span.start..span.end).next() {
            layout.spliced.remove(&page);
        }
    }
}

/// Whether all of `span` is locked and paged. An empty span names a shared mapping that is to be
/// duplicated.
fn is_locked_and_paged(tracee: Tracee, span: Span) -> std::io::Result<bool> {
    let is_so =
        |it: &procfs::Mapping| it.flags.contains(VmFlags::LO | VmFlags::UM) && it.is_private();
    let mappings = procfs::mappings_with_flags(tracee.0)?.into_iter().filter(is_so);
    let runs = Span::runs(mappings.map(|mapping| mapping.span));
    Ok(!span.is_empty() && runs.into_iter().any(|run| run.intersection(span) == span))
}
