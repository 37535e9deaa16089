//! Asks the pager for a thread's wires, and keeps them in step with the layout.

use super::needs::Survey;
use super::{MAIN_STACK, REMEDY, Spans};
use crate::address::PAGE;
use crate::process::link::{Change, Link, Reply, SpaceId, SpaceRequest};
use crate::process::{Tracer, Trouble};
use crate::sys::ptrace::{Status, Tracee};

impl<L: Link> Tracer<L> {
    /// Wires `spans` in place of what the thread held, and returns how many paged pages that is.
    /// Returns `None` if the task must stay in `stop`, which is dealt with again later.
    pub(super) fn hold(
        &mut self,
        tracee: Tracee,
        stop: Status,
        mut spans: Spans,
    ) -> Result<Option<u64>, Trouble> {
        spans.retain(|(span, _)| !MAIN_STACK.contains(span.start));
        let task = self.task(tracee);
        let (Some(space), thread, false) =
            (task.space, task.inner_id, spans.is_empty() && task.wiring.held == 0)
        else {
            return Ok(Some(0));
        };
        task.wiring.spans.clone_from(&spans);
        let Reply::Held { pages, frames } =
            self.tell(space, SpaceRequest::Hold { spans, thread })?
        else {
            self.space(space).parked.push_back((tracee, stop));
            return Ok(None);
        };
        let wiring = self.wiring(tracee);
        (wiring.held, wiring.frames) = (pages, frames);
        Ok(Some(pages))
    }

    /// Returns what `work` does, and the pages that it has asked for.
    pub(super) fn survey<T>(
        &mut self,
        space: SpaceId,
        work: impl FnOnce(&mut Survey) -> T,
    ) -> Result<(T, Spans), Trouble> {
        let mut failure = None;
        let mut read_page = |address| {
            match self.tell(space, SpaceRequest::Read { address, length: PAGE as usize }) {
                Ok(Reply::Bytes(bytes)) => return bytes,
                other => failure = other.err(),
            }
            Vec::new()
        };
        let mut survey = Survey::new(&mut read_page);
        let found = (work(&mut survey), survey.into_spans());
        failure.map_or(Ok(found), Err)
    }

    /// Ends the freeze. Another thread's call may be waiting on memory that has just been emptied.
    pub(in crate::process) fn thaw_and_rewire(
        &mut self,
        tracee: Tracee,
        space: SpaceId,
        changes: Vec<Change>,
    ) -> Result<(), Trouble> {
        let mut emptied = Vec::new();
        for &change in &changes {
            match change {
                // The filter lets pointers to there pass.
                Change::Mapped { span, .. } | Change::Moved { to: span, .. }
                    if span.overlaps(MAIN_STACK) =>
                {
                    return Err(Trouble::Fatal(format!(
                        "it maps memory above {:?}, which rootless mode keeps for the main stack; {REMEDY}",
                        MAIN_STACK.start
                    )));
                }
                Change::Mapped { span, .. }
                | Change::Moved { to: span, .. }
                | Change::Zeroed(span) => emptied.push(span),
                _ => {}
            }
        }
        self.tell(space, SpaceRequest::Thaw(changes))?;
        let others = self.tasks.iter().filter(|&(&other, task)| {
            let has_lost_pages = || {
                task.wiring
                    .spans
                    .iter()
                    .any(|(held, _)| emptied.iter().any(|it| it.overlaps(*held)))
            };
            other != tracee && task.space == Some(space) && task.wiring.held > 0 && has_lost_pages()
        });
        let holds = others.map(|(_, task)| (task.wiring.spans.clone(), task.inner_id));
        for (spans, thread) in Vec::from_iter(holds) {
            self.tell(space, SpaceRequest::Hold { spans, thread })?;
        }
        Ok(())
    }
}
