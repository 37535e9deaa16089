//! The pages that each thread has wired for its last call or signal.

use std::sync::LazyLock;

use rustc_hash::FxHashMap;

use crate::linux::sys::arch::END_OF_MEMORY;
use crate::linux::sys::ptrace::{Status, Tracee};
use crate::linux::tracer::error::Result;
use crate::linux::tracer::link::{Reply, SpaceRequest, WireKind};
use crate::linux::tracer::tracees::{Spans, Tracees};
use crate::machine::address::{Address, Span};
use crate::machine::space::SpaceId;

/// Without address randomisation the main stack starts here, and the kernel maps nothing else so
/// near to it. A call whose pointers all lie in it does not stop.
pub(super) static MAIN_STACK: LazyLock<Span> = LazyLock::new(|| Span {
    start: Address(*END_OF_MEMORY - (1 << 20)),
    end: Address(*END_OF_MEMORY),
});

#[derive(Default)]
pub(super) struct CallWires {
    /// The wired pages of each thread, if any of them is paged.
    spans: FxHashMap<Tracee, Spans>,
    /// How many frames each thread's job had when it last asked.
    frames: FxHashMap<Tracee, u64>,
}

impl CallWires {
    pub fn has_any(&self, tracee: Tracee) -> bool {
        self.spans.contains_key(&tracee)
    }

    pub fn frames(&self, tracee: Tracee) -> u64 {
        self.frames.get(&tracee).copied().unwrap_or(0)
    }

    pub fn inherit(&mut self, parent: Tracee, child: Tracee) {
        self.frames.insert(child, self.frames(parent));
    }

    /// Wires `spans` in place of what the thread had, and returns how many paged pages that is.
    pub fn replace(
        &mut self,
        tracees: &mut Tracees,
        stop @ (tracee, _): (Tracee, Status),
        mut spans: Spans,
    ) -> Result<u64> {
        spans.retain(|(span, _)| !MAIN_STACK.contains(span.start));
        let task = tracees.task(tracee);
        let Some(space) = task.space.filter(|_| !spans.is_empty() || self.has_any(tracee)) else {
            return Ok(0);
        };
        let request = SpaceRequest::WireUntilFault { spans: spans.clone(), thread: task.inner_id };
        let Reply::Wired { pages, frames } = tracees.request_wires(space, stop, request)? else {
            return Ok(0);
        };
        self.frames.insert(tracee, frames);
        self.spans.remove(&tracee);
        self.spans.extend((pages > 0).then_some((tracee, spans)));
        Ok(pages)
    }

    pub fn release(&mut self, tracees: &mut Tracees, tracee: Tracee, space: SpaceId) -> Result {
        if self.spans.remove(&tracee).is_some() {
            let thread = tracees.task(tracee).inner_id;
            tracees.request(space, SpaceRequest::Unwire { thread, kind: WireKind::Call })?;
        }
        Ok(())
    }

    /// Another thread's call may be waiting on memory that `by` has just emptied.
    pub fn renew(&self, tracees: &mut Tracees, by: Tracee, emptied: Span) -> Result {
        let Some(space) = tracees.task(by).space else { return Ok(()) };
        let has_lost_pages = |spans: &&Spans| spans.iter().any(|it| it.0.overlaps(emptied));
        let others = tracees.spaces[&space].users.iter().filter(|&&other| other != by);
        let requests = others.filter_map(|other| {
            let spans = self.spans.get(other).filter(has_lost_pages)?.clone();
            Some(SpaceRequest::WireUntilFault { spans, thread: tracees.tasks[other].inner_id })
        });
        Vec::from_iter(requests).into_iter().try_for_each(|it| tracees.request(space, it).map(drop))
    }

    pub fn forget(&mut self, tracee: Tracee) {
        self.spans.remove(&tracee);
        self.frames.remove(&tracee);
    }
}
