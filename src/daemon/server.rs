//! The daemon's life: it accepts clients until a signal tells it to end.

use std::io::{self, ErrorKind};
use std::os::fd::AsFd;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::eventfd::EventFd;
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};

use super::{Rules, Socket, session};
use crate::pager::{Journal, Pager, Settings};

/// The pause after a client could not be accepted, which else would be tried without rest.
const AFTER_FAILURE: Duration = Duration::from_millis(100);

pub(crate) struct Daemon {
    socket: Socket,
    signals: SignalFd,
    shared: Arc<Shared>,
}

/// What the thread of each client sees.
pub(super) struct Shared {
    pub pager: Pager,
    pub rules: Rules,
    pub started: Instant,
    door: Mutex<Door>,
    /// Signalled when a client with a job leaves.
    departures: EventFd,
}

#[derive(Default)]
struct Door {
    is_closed: bool,
    inside: usize,
}

/// While this lives, the daemon waits for its holder.
pub(super) struct Pass<'a>(&'a Shared);

impl Drop for Pass<'_> {
    fn drop(&mut self) {
        self.0.door().inside -= 1;
        _ = self.0.departures.write(1);
    }
}

impl Shared {
    fn door(&self) -> MutexGuard<'_, Door> {
        self.door.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// `None` once the daemon is ending.
    pub fn enter(&self) -> Option<Pass<'_>> {
        let mut door = self.door();
        door.inside += usize::from(!door.is_closed);
        (!door.is_closed).then(|| Pass(self))
    }
}

impl Daemon {
    /// Call this before any thread is started. `listen` is called once all else is ready, so a
    /// socket that exists is one that answers.
    pub fn start(
        settings: Settings,
        rules: Rules,
        listen: impl FnOnce() -> anyhow::Result<Socket>,
    ) -> anyhow::Result<Self> {
        crate::sys::signals::prepare();
        crate::sys::spawn::raise_descriptor_limit();
        let endings = SigSet::from_iter([Signal::SIGTERM, Signal::SIGINT, Signal::SIGHUP]);
        endings.thread_block()?;
        let signals =
            SignalFd::with_flags(&endings, SfdFlags::SFD_NONBLOCK | SfdFlags::SFD_CLOEXEC)?;
        let pager = Pager::start(settings, Journal::default())?;
        pager.with(|core| core.set_sampling(&rules.sampling));
        let (door, departures) = (Mutex::default(), EventFd::new()?);
        let shared = Arc::new(Shared { pager, rules, started: Instant::now(), door, departures });
        Ok(Self { socket: listen()?, signals, shared })
    }

    /// Returns when it has been told to end, and the last job has.
    pub fn serve(self) -> anyhow::Result<()> {
        loop {
            let sources = [
                self.socket.listener.as_fd(),
                self.signals.as_fd(),
                self.shared.departures.as_fd(),
            ];
            let mut sources = sources.map(|source| PollFd::new(source, PollFlags::POLLIN));
            match poll(&mut sources, PollTimeout::NONE) {
                Err(Errno::EINTR) => continue,
                polled => polled?,
            };
            if sources[2].any() == Some(true) {
                self.shared.departures.read()?;
            }
            while let Some(signal) = self.signals.read_signal()? {
                self.on_signal(Signal::try_from(signal.ssi_signo as i32)?)?;
            }
            if matches!(*self.shared.door(), Door { is_closed: true, inside: 0 }) {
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
        let mut door = self.shared.door();
        if std::mem::replace(&mut door.is_closed, true) && signal == Signal::SIGINT {
            anyhow::bail!("interrupted again, so {} job(s) are ended unfinished", door.inside);
        }
        if door.inside > 0 {
            let jobs = door.inside;
            tracing::info!(
                "{signal}: admitting no one, and waiting for {jobs} job(s); Ctrl-C ends them"
            );
        }
        Ok(())
    }

    /// Each client has a thread, so a slow one keeps nobody else waiting.
    fn accept(&self) -> io::Result<()> {
        let (stream, _) = self.socket.listener.accept()?;
        let shared = Arc::clone(&self.shared);
        let thread = std::thread::Builder::new().name("upager-client".into());
        thread.spawn(move || session::serve(&shared, &stream)).map(drop)
    }
}
