//! The daemon's life: it accepts clients until a signal tells it to end.

use std::io::{self, ErrorKind};
use std::os::fd::AsFd;
use std::sync::Arc;
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};

use super::control::Rules;
use super::session;
use super::socket::Socket;
use super::state::{Admission, Clients, State};
use crate::linux::pager::{Instruments, Pager, Settings};

/// The pause after a failed `accept`, which would otherwise be retried in a busy loop.
const AFTER_FAILURE: Duration = Duration::from_millis(100);

pub(crate) struct Daemon {
    socket: Socket,
    signals: SignalFd,
    state: Arc<State>,
}

impl Daemon {
    /// Call this before any thread is started. `listen` is called once all else is ready, so a
    /// socket that exists is one that answers.
    pub fn start(
        settings: Settings,
        rules: Rules,
        listen: impl FnOnce() -> anyhow::Result<Socket>,
    ) -> anyhow::Result<Self> {
        crate::linux::sys::signals::prepare();
        crate::linux::sys::spawn::raise_descriptor_limit();
        let endings = SigSet::from_iter([Signal::SIGTERM, Signal::SIGINT, Signal::SIGHUP]);
        endings.thread_block()?;
        let signals =
            SignalFd::with_flags(&endings, SfdFlags::SFD_NONBLOCK | SfdFlags::SFD_CLOEXEC)?;
        let pager = Pager::start(settings, Instruments::default())?;
        pager.with(|programs| programs.set_sampling(&rules.sampling));
        let state =
            Arc::new(State { pager, rules, started: Instant::now(), admission: Admission::new()? });
        Ok(Self { socket: listen()?, signals, state })
    }

    /// Returns once a signal has asked the daemon to end and its last job has ended.
    pub fn serve(self) -> anyhow::Result<()> {
        loop {
            let sources = [
                self.socket.listener.as_fd(),
                self.signals.as_fd(),
                self.state.admission.departures.as_fd(),
            ];
            let mut sources = sources.map(|source| PollFd::new(source, PollFlags::POLLIN));
            match poll(&mut sources, PollTimeout::NONE) {
                Err(Errno::EINTR) => continue,
                polled => polled?,
            };
            if sources[2].any() == Some(true) {
                self.state.admission.departures.read()?;
            }
            while let Some(signal) = self.signals.read_signal()? {
                self.on_signal(Signal::try_from(signal.ssi_signo as i32)?)?;
            }
            if matches!(*self.state.admission.clients(), Clients { is_closed: true, count: 0 }) {
                tracing::info!("no job is left; ending");
                return Ok(());
            }
            match self.accept() {
                Err(error) if error.kind() != ErrorKind::WouldBlock => {
                    tracing::warn!("cannot take a client: {error}");
                    std::thread::sleep(AFTER_FAILURE);
                }
                _ => {}
            }
        }
    }

    fn on_signal(&self, signal: Signal) -> anyhow::Result<()> {
        let mut clients = self.state.admission.clients();
        if std::mem::replace(&mut clients.is_closed, true) && signal == Signal::SIGINT {
            anyhow::bail!("interrupted again, so {} job(s) are ended unfinished", clients.count);
        }
        if clients.count > 0 {
            let jobs = clients.count;
            tracing::info!(
                "{signal}: admitting no one, and waiting for {jobs} job(s); Ctrl-C ends them"
            );
        }
        Ok(())
    }

    /// Each client has a thread, so a slow one keeps nobody else waiting.
    fn accept(&self) -> io::Result<()> {
        let (stream, _) = self.socket.listener.accept()?;
        let state = Arc::clone(&self.state);
        let thread = std::thread::Builder::new().name("upager-client".into());
        thread.spawn(move || session::serve(&state, &stream)).map(drop)
    }
}
