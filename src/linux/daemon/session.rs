//! The daemon's side of one connection.

use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::sync::Arc;

use nix::unistd::Pid;
use serde_json::Value;

use super::control::too_few_frames;
use super::protocol::{Answer, Greeting, PATIENCE, Purpose, Refusal, VERSION};
use super::socket::trusted_peer;
use super::state::State;
use super::wire::{self, WireError};
use crate::linux::pager::{Notifier, Programs};
use crate::linux::tracer::link::{Reply, Request};
use crate::machine::space::JobError;
use crate::model::page::Job;

/// A job's name is cut after this many characters.
const LONGEST_NAME: usize = 1000;

pub(super) fn serve(daemon: &State, stream: &UnixStream) {
    match greet(daemon, stream) {
        Ok(()) | Err(WireError::Closed) => {}
        Err(error) => tracing::warn!("dropped a client: {error}"),
    }
}

fn greet(daemon: &State, stream: &UnixStream) -> Result<(), WireError> {
    let refuse = |why: String| {
        tracing::warn!("refused a client: {why}");
        wire::send(stream, &Answer::Err(Refusal::Unable(why)), &[])
    };
    stream.set_write_timeout(Some(PATIENCE))?;
    let peer = match trusted_peer(stream) {
        Ok(peer) => peer,
        Err(error) => return refuse(error.to_string()),
    };
    let (Greeting { protocol, purpose }, _) = wire::receive(stream, Some(PATIENCE))?;
    if protocol != VERSION {
        return refuse(format!(
            "the daemon speaks version {VERSION} of the protocol and the client version {protocol}; use the same upager for both"
        ));
    }
    let answer: Answer = match serde_json::from_value(purpose)? {
        Purpose::Status => Ok(status(daemon)),
        Purpose::Set(changes) => daemon
            .pager
            .with(|programs| daemon.rules.apply(&changes, programs))
            .map(|()| status(daemon)),
        Purpose::Join { process, .. } if Pid::from_raw(process) != peer => {
            return refuse("a job must be in the daemon's pid namespace".into());
        }
        Purpose::Join { max_frames: Some(frames), .. } if frames < least_frames(daemon) => {
            Err(too_few_frames(least_frames(daemon)))
        }
        Purpose::Join { max_frames, .. } => match daemon.admission.admit() {
            Some(_guard) => return JobSession::join(daemon, stream, max_frames)?.serve(),
            None => return refuse("the daemon is shutting down, and admits no more jobs".into()),
        },
    };
    wire::send(stream, &answer, &[])
}

fn least_frames(daemon: &State) -> usize {
    daemon.pager.with(|programs| programs.settings().memory.min_frames)
}

fn status(daemon: &State) -> Value {
    let (settings, report) = daemon.pager.with(|programs| (programs.settings(), programs.report()));
    (daemon.rules.describe)(&settings, report, daemon.started.elapsed().as_secs_f64())
}

/// A client that runs one job. However the connection ends, the job's frames are freed.
struct JobSession<'a> {
    daemon: &'a State,
    stream: &'a UnixStream,
    notifier: Notifier,
    max_frames: Option<usize>,
    /// The job, and its number for users.
    job: Option<(Job, u64)>,
}

impl<'a> JobSession<'a> {
    fn join(
        daemon: &'a State,
        stream: &'a UnixStream,
        max_frames: Option<usize>,
    ) -> Result<Self, WireError> {
        // The pager gives notices under its lock, so a separate thread sends them and waits for the
        // client.
        let (near, far) = UnixStream::pair()?;
        let (queue, notices) = crossbeam_channel::unbounded();
        std::thread::Builder::new()
            .name("upager-notices".into())
            .spawn(move || notices.iter().try_for_each(|notice| wire::send(&near, &notice, &[])))?;
        wire::send(stream, &Answer::Ok(Value::Null), &[far.as_fd()])?;
        Ok(Self {
            daemon,
            stream,
            notifier: Arc::new(move |notice| _ = queue.send(notice)),
            max_frames,
            job: None,
        })
    }

    fn serve(mut self) -> Result<(), WireError> {
        loop {
            // A client that has no job must not keep the daemon from ending.
            let patience = self.job.is_none().then_some(PATIENCE);
            let (request, descriptors) = wire::receive(self.stream, patience)?;
            if matches!(request, Request::EndJob(job) if self.owns(job)) {
                let result = self.retire("ended");
                wire::send(self.stream, &Ok::<_, JobError>(Reply::Done), &[])?;
                return wire::send(self.stream, &result, &[]);
            }
            let reply = self.answer(request, descriptors);
            wire::send(self.stream, &reply, &[])?;
        }
    }

    fn owns(&self, job: Job) -> bool {
        self.job.is_some_and(|(own, _)| own == job)
    }

    /// Whether the request is about this client's own job. Only its own requests can change that.
    fn may_ask(&self, request: &Request, programs: &Programs) -> bool {
        match request {
            Request::AddJob { .. } => self.job.is_none(),
            Request::EndJob(job) => self.owns(*job),
            Request::AddSpace(new) => self.owns(new.job),
            Request::In(space, _) => programs.owner_of(*space).is_some_and(|job| self.owns(job)),
        }
    }

    fn answer(&mut self, mut request: Request, files: Vec<OwnedFd>) -> Result<Reply, JobError> {
        let pager = &self.daemon.pager;
        if !pager.with(|programs| self.may_ask(&request, programs)) {
            return Err(JobError::Failed("the daemon knows no such job or address space".into()));
        }
        let Request::AddJob { name, priority } = &mut request else {
            return pager.call(request, files, &self.notifier);
        };
        (*name, *priority) = (name.chars().take(LONGEST_NAME).collect(), (*priority).max(1));
        let description = format!("{name:?}, priority {priority}");
        let reply = pager.call(request, files, &self.notifier)?;
        if let Reply::Job(job) = reply {
            let id = pager.with(|programs| programs.id_of(job));
            if self.max_frames.is_some() {
                pager
                    .with(|programs| programs.change(|it| it.set_max_frames(job, self.max_frames)));
            }
            tracing::info!("job {id} joined: {description}");
            self.job = Some((job, id));
        }
        Ok(reply)
    }

    /// Returns the job's result, which names the job's own cap if that is below the pool's.
    fn retire(&mut self, how: &str) -> Option<Value> {
        let (job, id) = self.job.take()?;
        let report = self.daemon.pager.retire_job(job);
        let mut settings = self.daemon.pager.with(|programs| programs.settings());
        if let Some(own_cap) = report.jobs[0].view.max_frames {
            settings.memory.frames = settings.memory.frames.min(own_cap as usize);
        }
        let (faults, seconds) = (report.counts.faults(), report.jobs[0].seconds);
        tracing::info!("job {id} {how} after {seconds:.2} s and {faults} faults");
        Some((self.daemon.rules.describe)(&settings, report, seconds))
    }
}

impl Drop for JobSession<'_> {
    fn drop(&mut self) {
        self.retire("lost its client");
    }
}
