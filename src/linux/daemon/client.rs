//! The client's side: asking a daemon, and the link from a tracer to its pager.

use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::{Arc, Mutex};

use anyhow::Context;
use crossbeam_channel::Receiver;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use rustc_hash::FxHashMap;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::protocol::{Answer, Changes, Greeting, PATIENCE, Purpose, VERSION};
use super::socket;
use super::wire::{self, WireError};
use crate::linux::tracer::link::{Link, Notice, Reply, Request, SpaceRequest};
use crate::machine::space::{JobError, SpaceId};
use crate::model::lock;

pub(crate) fn status<T: DeserializeOwned>(socket: &Path) -> anyhow::Result<T> {
    read(ask(&socket::connect(socket)?, &Purpose::Status)?.0)
}

/// Returns the status after the changes.
pub(crate) fn change<T: DeserializeOwned>(socket: &Path, changes: Changes) -> anyhow::Result<T> {
    read(ask(&socket::connect(socket)?, &Purpose::Set(changes))?.0)
}

fn read<T: DeserializeOwned>(result: Value) -> anyhow::Result<T> {
    serde_json::from_value(result).context("cannot read the daemon's answer")
}

fn ask(stream: &UnixStream, purpose: &Purpose) -> anyhow::Result<(Value, Vec<OwnedFd>)> {
    let greeting = Greeting { protocol: VERSION, purpose: serde_json::to_value(purpose)? };
    // A daemon may refuse us and close before it reads the greeting, so its answer is read even if
    // sending fails.
    let sent = wire::send(stream, &greeting, &[]);
    // Shrinking a large pool takes as long as writing it out.
    let patience = (!matches!(purpose, Purpose::Set(_))).then_some(PATIENCE);
    let (answer, descriptors): (Answer, _) = wire::receive(stream, patience)
        .or_else(|error| sent.and(Err(error)))
        .context("the daemon does not answer")?;
    Ok((answer?, descriptors))
}

/// The link to a daemon's pager, for one job.
pub(crate) struct RemoteLink {
    stream: UnixStream,
    notices: Receiver<Notice>,
    liveness: Arc<Mutex<Liveness>>,
    result: Option<Value>,
}

/// What the thread that waits for notices shares with the tracer.
#[derive(Default)]
struct Liveness {
    /// A space is removed before its process is reaped, so none of these ids can have been reused.
    processes: FxHashMap<SpaceId, Pid>,
    /// Why the daemon can serve us no more.
    loss: Option<String>,
}

fn loss(error: &WireError) -> String {
    let what = match error {
        WireError::Closed => "the daemon has gone".into(),
        error => format!("the connection to the daemon has failed ({error})"),
    };
    format!("{what}, and with it the pages that were evicted")
}

impl RemoteLink {
    pub fn join(
        socket: &Path,
        max_frames: Option<usize>,
        wake_tracer: impl Fn() + Send + 'static,
    ) -> anyhow::Result<Self> {
        let stream = socket::connect(socket)?;
        let purpose = Purpose::Join { process: Pid::this().as_raw(), max_frames };
        let (_, mut descriptors) = ask(&stream, &purpose)?;
        let source = UnixStream::from(descriptors.pop().context("the daemon sent no socket")?);
        let (queue, notices) = crossbeam_channel::unbounded();
        let liveness = Arc::<Mutex<Liveness>>::default();
        let shared = Arc::clone(&liveness);
        std::thread::Builder::new().name("upager-notices".into()).spawn(move || {
            let error = loop {
                match wire::receive(&source, None) {
                    Ok((notice, _)) => _ = queue.send(notice),
                    Err(error) => break error,
                }
                wake_tracer();
            };
            let mut liveness = lock(&shared);
            _ = queue.send(Notice::PagerLost(liveness.loss.insert(loss(&error)).clone()));
            // The tracer may be waiting for a thread whose fault will now never be served.
            liveness.processes.values().for_each(|&process| _ = kill(process, Signal::SIGKILL));
            wake_tracer();
        })?;
        Ok(Self { stream, notices, liveness, result: None })
    }

    /// What the daemon said of the job when it ended, or why it said nothing.
    pub fn result<T: DeserializeOwned>(&mut self) -> anyhow::Result<T> {
        let loss = || lock(&self.liveness).loss.clone().unwrap_or_else(|| loss(&WireError::Closed));
        read(self.result.take().with_context(loss)?)
    }

    fn exchange(
        &mut self,
        request: &Request,
        descriptors: &[OwnedFd],
    ) -> Result<Result<Reply, JobError>, WireError> {
        wire::send(&self.stream, request, &Vec::from_iter(descriptors.iter().map(AsFd::as_fd)))?;
        let (reply, _): (Result<_, _>, _) = wire::receive(&self.stream, None)?;
        if matches!(request, Request::EndJob(_)) && reply.is_ok() {
            self.result = wire::receive(&self.stream, None)?.0;
        }
        Ok(reply)
    }
}

impl Link for RemoteLink {
    fn call(&mut self, request: Request, descriptors: Vec<OwnedFd>) -> Result<Reply, JobError> {
        if let Request::In(space, SpaceRequest::Remove) = &request {
            lock(&self.liveness).processes.remove(space);
        }
        let reply = self.exchange(&request, &descriptors);
        let reply = reply.map_err(|error| JobError::Failed(loss(&error)))??;
        if let (Request::AddSpace(new), Reply::Space(space)) = (&request, &reply) {
            lock(&self.liveness).processes.insert(*space, Pid::from_raw(new.process));
        }
        Ok(reply)
    }

    fn next_notice(&mut self) -> Option<Notice> {
        self.notices.try_recv().ok()
    }
}
