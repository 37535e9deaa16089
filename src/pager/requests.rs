//! Answers the tracer.

use std::os::fd::{AsFd, OwnedFd};

use nix::unistd::Pid;

use super::{Core, Notifier};
use crate::page::Job;
use crate::process::link::{LinkError, NewSpace, Reply, Request, SpaceId, SpaceRequest};
use crate::space::{Agent, ProgramSpace};
use crate::sys::mailbox::Mailbox;

const LONGEST_READ: usize = 64 << 10;

impl Core {
    pub(super) fn answer(
        &mut self,
        request: Request,
        descriptors: Vec<OwnedFd>,
        notifier: &Notifier,
    ) -> Result<Reply, LinkError> {
        match request {
            Request::AddJob { name, priority } => {
                self.add_job(name, priority, notifier.clone()).map(Reply::Job)
            }
            Request::EndJob(job) if self.jobs.contains_key(&job) => {
                self.end_job(job);
                Ok(Reply::Done)
            }
            Request::AddSpace(new) if self.jobs.contains_key(&new.job) => {
                self.add_program_space(&new, descriptors).map(Reply::Space)
            }
            Request::In(space, request) if self.spaces.get(space).is_some() => {
                self.answer_in(space, request).inspect_err(|error| {
                    _ = self.spaces[space].failure.get_or_insert_with(|| error.clone())
                })
            }
            _ => Err(LinkError::Failed("the pager does not know that job or address space".into())),
        }
    }

    /// The job that a space belongs to.
    pub fn owner_of(&self, space: SpaceId) -> Option<Job> {
        self.spaces.get(space).map(|space| space.job)
    }

    fn answer_in(&mut self, space: SpaceId, request: SpaceRequest) -> Result<Reply, LinkError> {
        match (request, &self.spaces[space].failure) {
            (SpaceRequest::Remove, _) => self.remove_space(space),
            (SpaceRequest::ThreadGone(thread), _) => self.remove_thread(space, thread),
            (_, Some(failure)) => return Err(failure.clone()),
            (SpaceRequest::Freeze { span, thread }, _) => {
                self.lift_freeze(space);
                self.freeze(space, span, thread);
            }
            (SpaceRequest::Thaw(changes), _) => self.thaw(space, &changes)?,
            (SpaceRequest::Abandon(span), _) => self.abandon(space, span)?,
            (
                SpaceRequest::Wire { spans, thread, .. } | SpaceRequest::Hold { spans, thread },
                _,
            ) if self.spaces[space].freeze.as_ref().is_some_and(|freeze| {
                freeze.thread != thread && spans.iter().any(|it| it.0.overlaps(freeze.span))
            }) =>
            {
                return Ok(Reply::Later);
            }
            (SpaceRequest::Wire { spans, thread, term }, _) => {
                self.wire_spans(space, &spans, thread, term)?
            }
            (SpaceRequest::Hold { spans, thread }, _) => return self.hold(space, &spans, thread),
            (SpaceRequest::Unwire { thread, term }, _) => self.unwire_term(space, thread, term),
            (SpaceRequest::Read { address, length }, _) => {
                return self
                    .read_memory(space, address, length.min(LONGEST_READ))
                    .map(Reply::Bytes);
            }
            (SpaceRequest::MayPin, _) => self.spaces[space].inside.note_pins(),
            (SpaceRequest::ThreadIs { .. }, _) => {}
            (SpaceRequest::Located { thread, position }, _) => {
                self.on_located(space, thread, position)
            }
        }
        Ok(Reply::Done)
    }

    fn add_program_space(
        &mut self,
        new: &NewSpace,
        descriptors: Vec<OwnedFd>,
    ) -> Result<SpaceId, LinkError> {
        let malformed =
            |what: &str| LinkError::Failed(format!("cannot take over a new address space: {what}"));
        let [uffd, mailbox, memory] = descriptors
            .try_into()
            .map_err(|_| malformed("a descriptor is missing; raise `ulimit -n`"))?;
        if let Some(parent) = new.parent {
            let parent = self
                .spaces
                .get(parent)
                .filter(|parent| parent.job == new.job)
                .ok_or_else(|| malformed("its parent is unknown"))?;
            parent.failure.clone().map_or(Ok(()), Err)?;
        }
        let mailbox =
            Mailbox::map(mailbox.as_fd()).map_err(|error| malformed(&error.to_string()))?;
        let agent = Agent::new(Pid::from_raw(new.agent), mailbox);
        let inside =
            ProgramSpace::new(uffd.into(), new.uffd_number, agent, new.annex, memory.into())?;
        let space = self.add_space(new.job, Pid::from_raw(new.process), Box::new(inside))?;
        if let Some(parent) = new.parent {
            self.inherit(parent, space).inspect_err(|_| self.remove_space(space))?;
        }
        Ok(space)
    }
}
