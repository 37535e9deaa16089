//! Address spaces come and go.

use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;
use std::task::{Poll, ready};

use nix::unistd::Pid;

use super::process::{Process, Target};
use super::{Pager, Programs, sampling};
use crate::linux::space::program::{Agent, ProgramSpace, TracedSpace};
use crate::linux::sys::mailbox::Mailbox;
use crate::linux::tracer::link::NewSpace;
use crate::machine::address::{Address, Span};
use crate::machine::space::{JobError, SpaceError, SpaceId};
use crate::model::page::Job;

/// Opens a space from the descriptors that come with a request. Tests put a fake in its place.
pub(super) type Opener =
    Box<dyn Fn(&NewSpace, Vec<OwnedFd>) -> Result<Arc<dyn TracedSpace>, JobError> + Send + Sync>;

pub(super) fn open(new: &NewSpace, files: Vec<OwnedFd>) -> Result<Arc<dyn TracedSpace>, JobError> {
    let [uffd, mailbox, memory] =
        files.try_into().map_err(|_| malformed("a descriptor is missing; raise `ulimit -n`"))?;
    let mailbox = Mailbox::map(mailbox.as_fd()).map_err(|error| malformed(&error.to_string()))?;
    let agent = Agent::new(Pid::from_raw(new.agent), mailbox);
    Ok(Arc::new(ProgramSpace::new(uffd.into(), new.uffd_number, agent, new.annex, memory.into())?))
}

fn malformed(what: &str) -> JobError {
    JobError::Failed(format!("cannot take over a new address space: {what}"))
}

/// Ends a job. Its frames go to the other jobs, and its report stays available.
pub(super) fn end_job(pager: &Pager, job: Job) {
    let spaces = pager.with(|programs| Vec::from_iter(programs.jobs[job].spaces.iter().copied()));
    spaces.into_iter().for_each(|space| remove_space(pager, job, space));
    pager.with(|programs| programs.end_job(job));
}

pub(super) fn add_space(
    pager: &Pager,
    new: &NewSpace,
    files: Vec<OwnedFd>,
) -> Result<SpaceId, JobError> {
    if new.parent.is_some_and(|id| pager.with(|programs| programs.owner_of(id)) != Some(new.job)) {
        return Err(malformed("its parent is unknown"));
    }
    let (space, agent) = ((pager.open_space)(new, files)?, Pid::from_raw(new.agent));
    let is_sampled = pager.with(|programs| programs.sampler.is_some());
    let mut process = Some(Process {
        job: new.job,
        pid: Pid::from_raw(new.process),
        page_table: is_sampled.then(|| sampling::open_page_table(agent)).transpose()?,
        space: Target { agent, space: Arc::clone(&space) },
        tasks: Default::default(),
    });
    let mut added = None;
    let (outcome, _) = pager.ask(Some(new.job), |programs| {
        if let Some(parent) = new.parent {
            ready!(programs.machine.when_idle(parent, Span::EVERYTHING));
        }
        let process = process.take().expect("it is ready once");
        Poll::Ready(enter(programs, process, new.parent, &mut added))
    });
    let outcome = outcome.and_then(|(id, shared)| {
        shared.into_iter().try_for_each(|span| space.unmap_all(span))?;
        Ok(id)
    });
    outcome.inspect_err(|_| added.into_iter().for_each(|id| remove_space(pager, new.job, id)))
}

/// Enters the space into the machine, and also returns its shared ranges. `added` is set as soon as
/// a failure would leave something to remove.
fn enter(
    programs: &mut Programs,
    process: Process,
    parent: Option<SpaceId>,
    added: &mut Option<SpaceId>,
) -> Result<(SpaceId, Vec<Span>), JobError> {
    // A parent that has failed since the fork may have lost pages.
    parent.and_then(|id| programs.machine.tables().failure(id)).cloned().map_or(Ok(()), Err)?;
    let space = Arc::clone(&process.space);
    let id = *added.insert(programs.machine.add_space(process.job, space.clone())?);
    programs.jobs[process.job].spaces.insert(id);
    programs.jobs[process.job].clock.add(process.pid);
    programs.processes.insert(id, process);
    let watched = programs.poller.add(space.as_fd(), id.index() as u64);
    watched.map_err(SpaceError::on("watch for faults", Address(0)))?;
    let Some(parent) = parent else { return Ok((id, Vec::new())) };
    let inheritance = programs.machine.fork(parent, id);
    inheritance.to_register.into_iter().try_for_each(|span| space.register(span))?;
    inheritance.to_protect.into_iter().try_for_each(|span| space.protect(span, true))?;
    // This fails only if the parent is dying, and no byte depends on it.
    let parent = &programs.processes[&parent].space;
    _ = inheritance
        .to_protect_in_parent
        .into_iter()
        .try_for_each(|span| parent.protect(span, true));
    inheritance.shared.iter().try_for_each(|&span| space.register_shared(span))?;
    Ok((id, inheritance.shared))
}

pub(super) fn remove_space(pager: &Pager, job: Job, id: SpaceId) {
    pager.with(|programs| programs.before_space_ends(id));
    let (process, _) = pager.ask(Some(job), |programs| {
        ready!(programs.machine.remove_space(id));
        let process = programs.processes.remove(&id).expect("the space is known");
        programs.poller.remove(process.space.as_fd());
        programs.jobs[job].spaces.remove(&id);
        Poll::Ready(process)
    });
    // Closing its descriptors frees the dead program's memory, which needs no lock.
    drop(process);
    remove_unused_objects(pager, job);
}

pub(super) fn remove_unused_objects(pager: &Pager, job: Job) {
    drop(
        pager.ask(Some(job), |programs| programs.objects.remove_unused(&mut programs.machine, job)),
    );
}
