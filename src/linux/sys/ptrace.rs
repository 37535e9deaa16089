//! ptrace and wait. Signals are plain numbers here, because nix rejects the real-time ones.

use std::collections::VecDeque;
use std::mem::MaybeUninit;
use std::os::fd::{AsRawFd, OwnedFd};
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::fcntl::OFlag;
use nix::unistd::Pid;

use super::arch::Registers;
use crate::machine::address::Address;

/// Why a task has stopped, or how it has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Status {
    Exited(i32),
    Killed(i32),
    /// The seccomp filter has stopped it at the entry of a call.
    Filtered,
    /// A stop at the entry or exit of a call, after [`Tracee::resume_to_call`].
    Call,
    Cloned,
    Execed,
    Exiting,
    /// This signal is about to be delivered.
    Signal(i32),
    /// Stopped by this signal, as for Ctrl-Z.
    Suspended(i32),
    /// Just born, interrupted, or continued after a suspension.
    Paused,
}

impl Status {
    fn decode(status: i32) -> Self {
        if libc::WIFEXITED(status) {
            return Self::Exited(libc::WEXITSTATUS(status));
        }
        if libc::WIFSIGNALED(status) {
            return Self::Killed(libc::WTERMSIG(status));
        }
        match (status >> 16, libc::WSTOPSIG(status)) {
            (libc::PTRACE_EVENT_SECCOMP, _) => Self::Filtered,
            (libc::PTRACE_EVENT_FORK | libc::PTRACE_EVENT_VFORK | libc::PTRACE_EVENT_CLONE, _) => {
                Self::Cloned
            }
            (libc::PTRACE_EVENT_EXEC, _) => Self::Execed,
            (libc::PTRACE_EVENT_EXIT, _) => Self::Exiting,
            (libc::PTRACE_EVENT_STOP, libc::SIGTRAP) => Self::Paused,
            (libc::PTRACE_EVENT_STOP, signal) => Self::Suspended(signal),
            (_, signal) if signal == libc::SIGTRAP | 0x80 => Self::Call,
            (_, signal) => Self::Signal(signal),
        }
    }

    pub fn is_death(self) -> bool {
        matches!(self, Self::Exited(_) | Self::Killed(_))
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Delivery {
    pub signal: i32,
    /// Its `si_code`.
    pub code: i32,
    pub sender: Pid,
}

/// A thread that this thread traces. It can die at any moment, and then requests give `ESRCH`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Tracee(pub Pid);

impl Tracee {
    /// The event message of [`Status::Call`] at an entry.
    pub const AT_ENTRY: u64 = 1;

    /// Traces the task and all that it starts. They are killed if the tracer ends.
    pub fn seize(self) -> nix::Result<()> {
        let options = libc::PTRACE_O_EXITKILL
            | libc::PTRACE_O_TRACESYSGOOD
            | libc::PTRACE_O_TRACESECCOMP
            | libc::PTRACE_O_TRACEFORK
            | libc::PTRACE_O_TRACEVFORK
            | libc::PTRACE_O_TRACECLONE
            | libc::PTRACE_O_TRACEEXEC
            | libc::PTRACE_O_TRACEEXIT;
        self.command(libc::PTRACE_SEIZE, options)
    }

    /// The task still dies with the tracer, but stops for no event.
    pub fn ignore_events(self) -> nix::Result<()> {
        self.command(libc::PTRACE_SETOPTIONS, libc::PTRACE_O_EXITKILL)
    }

    /// Delivers `signal`, unless it is 0.
    pub fn resume(self, signal: i32) -> nix::Result<()> {
        self.command(libc::PTRACE_CONT, signal)
    }

    /// Resumes the task, and stops it again at the next entry or exit of a call.
    pub fn resume_to_call(self, signal: i32) -> nix::Result<()> {
        self.command(libc::PTRACE_SYSCALL, signal)
    }

    /// Leaves a suspended task suspended, until someone continues it.
    pub fn listen(self) -> nix::Result<()> {
        self.command(libc::PTRACE_LISTEN, 0)
    }

    pub fn interrupt(self) -> nix::Result<()> {
        self.command(libc::PTRACE_INTERRUPT, 0)
    }

    /// Signals the task's whole process.
    pub fn signal(self, signal: i32) {
        // SAFETY: no pointer is passed. A task that has gone needs no signal.
        unsafe { libc::kill(self.0.as_raw(), signal) };
    }

    /// Kills a task of upager's own, and waits until it has let go of the program's memory.
    pub fn kill_and_reap(self) {
        self.signal(libc::SIGKILL);
        // A task that is stopped at its exit does not notice SIGKILL, so it is resumed.
        _ = self.resume(0);
        while self.wait().is_ok_and(|status| !status.is_death()) {
            _ = self.resume(0);
        }
    }

    pub fn peek(self, address: Address) -> nix::Result<u64> {
        let (request, mut word) = (libc::PTRACE_PEEKDATA, 0u64);
        // SAFETY: the system call, unlike libc's wrapper, fills one word.
        let result = unsafe {
            libc::syscall(libc::SYS_ptrace, request, self.0.as_raw(), address.0, &raw mut word)
        };
        Errno::result(result).map(|_| word)
    }

    /// Writes whole words, padded with zeros. Unlike `/proc/pid/mem`, this reaches read-only pages
    /// on every kernel.
    pub fn write(self, start: Address, bytes: &[u8]) -> nix::Result<()> {
        (start.0 as usize..).step_by(8).zip(bytes.chunks(8)).try_for_each(|(address, part)| {
            let mut word = [0; 8];
            word[..part.len()].copy_from_slice(part);
            // SAFETY: the address is the task's, and the data is a number.
            unsafe { self.request(libc::PTRACE_POKEDATA, address, usize::from_ne_bytes(word)) }
        })
    }

    /// Where a call that has returned matters, [`CallHistory`](super::arch::CallHistory) tells more.
    pub fn registers(self) -> nix::Result<Registers> {
        Registers::of(self)
    }

    pub fn set_registers(self, registers: &Registers) -> nix::Result<()> {
        registers.give_to(self)
    }

    /// After a clone, the child. After an exec, the id that the thread had before.
    pub fn event_task(self) -> nix::Result<Self> {
        self.event_message().map(|pid| Self(Pid::from_raw(pid as i32)))
    }

    pub fn event_message(self) -> nix::Result<u64> {
        // SAFETY: the request fills an unsigned long.
        unsafe { self.get(libc::PTRACE_GETEVENTMSG, 0) }
    }

    /// The `PTRACE_EVENT_…` that the task is stopped at now. SIGKILL can have moved it on from the
    /// stop that wait told of, to the stop at its exit.
    pub fn stop_event(self) -> nix::Result<i32> {
        self.delivery().map(|delivery| delivery.code >> 8)
    }

    /// The signal that is about to be delivered.
    pub fn delivery(self) -> nix::Result<Delivery> {
        // SAFETY: the request fills a `siginfo_t`, in which any bytes make a valid pid.
        unsafe {
            self.get::<libc::siginfo_t>(libc::PTRACE_GETSIGINFO, 0).map(|info| Delivery {
                signal: info.si_signo,
                code: info.si_code,
                sender: Pid::from_raw(info.si_pid()),
            })
        }
    }

    /// Sets the blocked signals, and returns those that were blocked before.
    pub fn swap_signal_mask(self, mask: u64) -> nix::Result<u64> {
        // SAFETY: the requests fill and read a mask of the size given.
        unsafe {
            let before = self.get(libc::PTRACE_GETSIGMASK, size_of::<u64>())?;
            self.request(libc::PTRACE_SETSIGMASK, size_of::<u64>(), &raw const mask as usize)
                .map(|()| before)
        }
    }

    /// The head of the thread's list of robust mutexes.
    pub fn robust_list(self) -> nix::Result<Address> {
        let (mut head, mut length) = (0u64, 0usize);
        // SAFETY: the call fills two words.
        let result = unsafe {
            libc::syscall(
                libc::SYS_get_robust_list,
                self.0.as_raw(),
                &raw mut head,
                &raw mut length,
            )
        };
        Errno::result(result).map(|_| Address(head))
    }

    /// A copy of the task's descriptor `number`. Before Linux 6.9 the task must lead its process.
    pub fn copy_descriptor(self, number: u64) -> nix::Result<OwnedFd> {
        // SAFETY: neither call takes a pointer, and each returns a new descriptor.
        unsafe {
            let open = |flags: u32| {
                super::new_descriptor(libc::syscall(libc::SYS_pidfd_open, self.0.as_raw(), flags))
            };
            let process = open(0).or_else(|_| open(libc::PIDFD_THREAD))?;
            super::new_descriptor(libc::syscall(
                libc::SYS_pidfd_getfd,
                process.as_raw_fd(),
                number,
                0,
            ))
        }
    }

    /// The same for a file or a pipe. Where a copy is refused, as in Docker, it is opened again for
    /// the same access, and so has its own position and flags.
    pub fn copy_of_file(self, number: u64) -> nix::Result<OwnedFd> {
        match self.copy_descriptor(number) {
            Err(Errno::EPERM) => {}
            copy => return copy,
        }
        let path = format!("/proc/{}/fd/{number}", self.0);
        let flags =
            super::procfs::descriptor(self.0, number as u32).map_err(|_| Errno::EBADF)?.flags;
        if !matches!(
            nix::sys::stat::stat(&*path)?.st_mode & libc::S_IFMT,
            libc::S_IFREG | libc::S_IFIFO
        ) {
            return Err(Errno::EPERM);
        }
        let flags =
            OFlag::from_bits_retain(flags & libc::O_ACCMODE) | OFlag::O_NONBLOCK | OFlag::O_CLOEXEC;
        nix::fcntl::open(&*path, flags, nix::sys::stat::Mode::empty())
    }

    /// Blocks until this task stops or ends.
    pub fn wait(self) -> nix::Result<Status> {
        wait(self.0.as_raw(), 0)?.map(|(_, status)| status).ok_or(Errno::ECHILD)
    }

    fn command(self, request: libc::c_uint, data: i32) -> nix::Result<()> {
        // SAFETY: these requests take a number, not a pointer.
        unsafe { self.request(request, 0, data as usize) }
    }

    /// # Safety
    /// `request` fills a whole `T`.
    pub(super) unsafe fn get<T>(self, request: libc::c_uint, address: usize) -> nix::Result<T> {
        let mut value = MaybeUninit::<T>::uninit();
        // SAFETY: the caller's promise.
        unsafe {
            self.request(request, address, value.as_mut_ptr() as usize)
                .map(|()| value.assume_init())
        }
    }

    /// # Safety
    /// `data` is what `request` takes.
    pub(super) unsafe fn request(
        self,
        request: libc::c_uint,
        address: usize,
        data: usize,
    ) -> nix::Result<()> {
        // SAFETY: the caller's promise.
        Errno::result(unsafe { libc::ptrace(request as _, self.0.as_raw(), address, data) })
            .map(drop)
    }
}

/// Finds the tasks that have stopped. A `wait` for any task makes the kernel visit all of them,
/// which is slow among thousands. So the likely ones are asked by id, and the search for the others
/// gets only a share of the time. That search always begins with the same tasks, so a few that keep
/// stopping would shut out the rest. Therefore each is also asked in its turn.
#[derive(Default)]
pub(crate) struct Reaper {
    likely: VecDeque<Tracee>,
    /// The tasks that have yet to be asked in this round.
    turns: Vec<Tracee>,
    next_search: Option<Instant>,
    last_search_found: bool,
    /// Whether a search is still due. Several `SIGCHLD` can merge into one, so only a search shows
    /// that no stop is left.
    owes_search: bool,
}

impl Reaper {
    const FEW_TASKS: usize = 100;
    const MOST_LIKELY: usize = 4;
    /// The pause between searches is this many times the last one's duration, up to this limit.
    const PAUSE: (u32, Duration) = (16, Duration::from_millis(5));

    /// The task has just been resumed, or a `SIGCHLD` has named it.
    pub fn expect(&mut self, tracee: Tracee) {
        self.likely.retain(|&other| other != tracee);
        self.likely.push_front(tracee);
        self.likely.truncate(Self::MOST_LIKELY);
        self.owes_search = true;
    }

    /// After [`poll`](Self::poll) has found nothing: when to ask again even if no signal comes.
    pub fn due(&self) -> Option<Instant> {
        self.next_search.filter(|_| self.owes_search)
    }

    /// The next task that has stopped or ended. `before_reaping` is called for an ended task before
    /// its parent learns of the death. `agents` is how many are traced beside the `tasks`.
    pub fn poll(
        &mut self,
        tasks: impl ExactSizeIterator<Item = Tracee>,
        agents: usize,
        mut before_reaping: Option<impl FnMut(Tracee)>,
    ) -> Option<(Tracee, Status)> {
        let mut ask = |mut pid: i32| {
            if let Some(before_reaping) = &mut before_reaping {
                let (tracee, has_ended) = peek(pid)?;
                has_ended.then(|| before_reaping(tracee));
                pid = tracee.0.as_raw();
            }
            wait(pid, libc::WNOHANG).ok().flatten()
        };
        let are_few = tasks.len() + agents <= Self::FEW_TASKS;
        if self.turns.is_empty() && tasks.len() > 1 {
            self.turns.extend(tasks);
        }
        if let Some(found) = self.turns.pop().and_then(|task| ask(task.0.as_raw())) {
            return Some(found);
        }
        if are_few {
            self.next_search = None;
            return ask(-1);
        }
        let start = Instant::now();
        if self.next_search.is_some_and(|due| start < due) {
            let found = self.likely.iter().find_map(|it| ask(it.0.as_raw()));
            if found.is_some() || !self.last_search_found {
                return found;
            }
        }
        let found = ask(-1);
        let pause = (start.elapsed() * Self::PAUSE.0).min(Self::PAUSE.1);
        self.next_search = Some(Instant::now() + pause);
        (self.last_search_found, self.owes_search) = (found.is_some(), found.is_some());
        found
    }
}

/// What a process has used, together with all the descendants that were reaped before it.
pub(crate) struct Usage {
    /// The highest resident size of any one of those processes, in bytes.
    pub most_resident: u64,
    pub minor_faults: u64,
    pub processor: Duration,
}

/// Reaps a child of this thread, if one has ended.
pub(crate) fn reap() -> Option<(Pid, Status, Usage)> {
    let (mut status, flags) = (0, libc::WNOHANG | libc::__WALL | libc::__WNOTHREAD);
    // SAFETY: zeros are a valid `rusage`. The call fills that and one int.
    let (child, usage) = unsafe {
        let mut usage = MaybeUninit::<libc::rusage>::zeroed().assume_init();
        (libc::wait4(-1, &raw mut status, flags, &raw mut usage), usage)
    };
    let time = |it: libc::timeval| Duration::new(it.tv_sec as u64, it.tv_usec as u32 * 1000);
    let usage = Usage {
        most_resident: (usage.ru_maxrss as u64) << 10,
        minor_faults: usage.ru_minflt as u64,
        processor: time(usage.ru_utime) + time(usage.ru_stime),
    };
    (child > 0).then(|| (Pid::from_raw(child), Status::decode(status), usage))
}

/// The task that [`wait`] would tell of, and whether it has ended.
fn peek(pid: i32) -> Option<(Tracee, bool)> {
    let (kind, id) = u32::try_from(pid).map_or((libc::P_ALL, 0), |id| (libc::P_PID, id));
    let flags = libc::WEXITED | libc::WNOHANG | libc::WNOWAIT | libc::__WALL | libc::__WNOTHREAD;
    // SAFETY: zeros are a valid `siginfo_t`. The call fills it, or leaves its pid at 0.
    let (found, code) = unsafe {
        let mut info = MaybeUninit::<libc::siginfo_t>::zeroed().assume_init();
        libc::waitid(kind, id, &raw mut info, flags);
        (info.si_pid(), info.si_code)
    };
    let has_ended = matches!(code, libc::CLD_EXITED | libc::CLD_KILLED | libc::CLD_DUMPED);
    (found != 0).then_some((Tracee(Pid::from_raw(found)), has_ended))
}

fn wait(pid: i32, flags: i32) -> nix::Result<Option<(Tracee, Status)>> {
    let mut status = 0;
    loop {
        // SAFETY: the call fills one int.
        match Errno::result(unsafe {
            libc::waitpid(pid, &raw mut status, flags | libc::__WALL | libc::__WNOTHREAD)
        }) {
            Err(Errno::EINTR) => {}
            Err(errno) => return Err(errno),
            Ok(0) => return Ok(None),
            Ok(pid) => return Ok(Some((Tracee(Pid::from_raw(pid)), Status::decode(status)))),
        }
    }
}
