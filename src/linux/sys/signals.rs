//! upager's own signals. It has no handlers: the tracer takes them from the queue.

use std::mem::MaybeUninit;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use nix::errno::Errno;
use nix::sys::signal::{self, SigSet, SigmaskHow, Signal};
use nix::unistd::Pid;

/// What upager was started with, and so what the program is started with.
#[derive(Clone, Copy)]
pub(super) struct Inherited {
    mask: SigSet,
}

static INHERITED: OnceLock<Inherited> = OnceLock::new();

/// The signals whose action is changed in upager: by upager itself, by Rust's runtime, and by the C
/// library, which keeps 32 and 33 for its threads.
const CHANGED: [i32; 5] = [libc::SIGCHLD, libc::SIGPIPE, libc::SIGBUS, 32, 33];
/// A bit for each of them that upager was started ignoring.
static IGNORED: AtomicU64 = AtomicU64::new(0);

/// Runs before `main`, and so before any of those changes.
#[used]
#[unsafe(link_section = ".init_array")]
static NOTE_IGNORED: extern "C" fn() = {
    extern "C" fn note() {
        let ignored = CHANGED.into_iter().filter(|&it| swap_ignoring(it, None) == Ok(true));
        IGNORED.store(ignored.map(|signal| 1 << signal).sum(), Relaxed);
    }
    note
};

/// Has the signal ignored or left to its default, if asked, and returns whether it was ignored.
/// The C library would refuse its own signals.
fn swap_ignoring(signal: i32, ignores: Option<bool>) -> nix::Result<bool> {
    let new = ignores.map(|it| [if it { libc::SIG_IGN } else { libc::SIG_DFL }, 0, 0, 0]);
    let (new, mut old) = (new.as_ref().map_or(std::ptr::null(), |it| it.as_ptr()), [0; 4]);
    // SAFETY: the kernel's `sigaction` is four words, and no handler is installed.
    let result = unsafe { libc::syscall(libc::SYS_rt_sigaction, signal, new, old.as_mut_ptr(), 8) };
    Errno::result(result).map(|_| libc::SIG_IGN == old[0])
}

/// Call this before any thread starts: one that took `SIGCHLD` would leave the tracer asleep.
pub(crate) fn prepare() {
    inherited();
}

pub(super) fn inherited() -> Inherited {
    *INHERITED.get_or_init(|| {
        // With SIGXFSZ blocked, a file that outgrows its limit is an error that can be told.
        let blocked = SigSet::from_iter([Signal::SIGCHLD, Signal::SIGXFSZ]);
        let mask = blocked.thread_swap_mask(SigmaskHow::SIG_BLOCK).expect("the signals are valid");
        swap_ignoring(libc::SIGCHLD, Some(false)).expect("the signal is valid");
        Inherited { mask }
    })
}

impl Inherited {
    /// Safe between fork and exec.
    pub fn restore(&self) -> nix::Result<()> {
        for signal in CHANGED {
            swap_ignoring(signal, Some(IGNORED.load(Relaxed) >> signal & 1 != 0))?;
        }
        self.mask.thread_set_mask()
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Received {
    pub signal: Signal,
    /// `None` if the kernel sent it, as it does for the terminal's keys.
    pub sender: Option<Pid>,
    /// The child that a `SIGCHLD` tells of.
    pub child: Option<Pid>,
}

/// What a signal to upager means for the program.
pub(crate) struct Meaning {
    /// Whether the program has received the signal too. If not, upager passes it on.
    pub program_has_it: bool,
    /// The user wants the run to end.
    pub is_end: bool,
}

impl Received {
    /// The terminal signals the whole process group, and so does a program's `kill(0, …)`.
    /// A hang-up goes to the session's leader alone.
    pub fn meaning(self, is_programs: impl FnOnce(Pid) -> bool) -> Meaning {
        use Signal::*;
        let (Self { signal, sender, .. }, is_from_program) =
            (self, self.sender.is_some_and(is_programs));
        Meaning {
            program_has_it: is_from_program
                || sender.is_none() && !matches!(signal, SIGHUP | SIGALRM),
            is_end: matches!(signal, SIGINT | SIGQUIT | SIGTERM | SIGHUP) && !is_from_program,
        }
    }
}

/// Calls `start` with all signals blocked, so that the threads which it starts inherit that mask.
pub(crate) fn shielded<T>(start: impl FnOnce() -> T) -> nix::Result<T> {
    let mask = SigSet::all().thread_swap_mask(SigmaskHow::SIG_BLOCK)?;
    let started = start();
    mask.thread_set_mask().map(|()| started)
}

/// While this lives, the signals that would end or stop upager wait in a queue.
/// Threads inherit that, so make it before starting any.
pub(crate) struct Signals {
    queued: SigSet,
    before: SigSet,
    thread: Pid,
}

impl Signals {
    pub fn hold() -> nix::Result<Self> {
        use Signal::*;
        prepare();
        let queued = SigSet::from_iter([
            SIGCHLD, SIGINT, SIGQUIT, SIGTERM, SIGHUP, SIGUSR1, SIGUSR2, SIGALRM, SIGTSTP, SIGTTIN,
            SIGTTOU, SIGCONT,
        ]);
        let before = queued.thread_swap_mask(SigmaskHow::SIG_BLOCK)?;
        Ok(Self { queued, before, thread: nix::unistd::gettid() })
    }

    /// Makes [`wait`](Self::wait) return, from any thread.
    pub fn waker(&self) -> impl Fn() + Send + Sync + Clone + 'static {
        let (process, thread) = (nix::unistd::getpid().as_raw(), self.thread.as_raw());
        // SAFETY: no pointer is passed.
        move || _ = unsafe { libc::syscall(libc::SYS_tgkill, process, thread, libc::SIGCHLD) }
    }

    pub fn wait(&self, timeout: Option<Duration>) -> Option<Received> {
        let timeout = timeout.map(nix::sys::time::TimeSpec::from_duration);
        let timeout =
            timeout.as_ref().map_or(std::ptr::null(), |time| std::ptr::from_ref(time.as_ref()));
        let mut info = MaybeUninit::<libc::siginfo_t>::zeroed();
        // SAFETY: the pointers are valid or null, and zeros are a valid `siginfo_t`.
        unsafe {
            let signal = Signal::try_from(libc::sigtimedwait(
                self.queued.as_ref(),
                info.as_mut_ptr(),
                timeout,
            ))
            .ok()?;
            let info = info.assume_init();
            Some(Received {
                signal,
                sender: (info.si_code <= 0).then(|| Pid::from_raw(info.si_pid())),
                child: (signal == Signal::SIGCHLD).then(|| Pid::from_raw(info.si_pid())),
            })
        }
    }

    /// Stops upager as `signal` would, and returns when it is continued.
    pub fn suspend_self(&self, signal: Signal) -> nix::Result<()> {
        let only = SigSet::from(signal);
        signal::raise(signal)?;
        only.thread_unblock().and_then(|()| only.thread_block())
    }
}

impl Drop for Signals {
    fn drop(&mut self) {
        // Signals that are still queued were meant for the program, and must not kill upager before
        // it has printed the summary.
        while self.wait(Some(Duration::ZERO)).is_some() {}
        // A program that took the terminal has left upager in the background, where it still writes.
        self.before.add(Signal::SIGTTOU);
        _ = self.before.thread_set_mask();
    }
}
