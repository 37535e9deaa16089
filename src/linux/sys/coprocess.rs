//! The process of an `exec:` policy or prefetcher: a shell command between two pipes, which may fail in any way.

use std::fmt::Arguments;
use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::process::CommandExt;
use std::process::{Child, ChildStdin, ChildStdout, Command, ExitStatus, Stdio};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::prctl;
use nix::sys::signal::{Signal, killpg};
use nix::sys::wait::{Id, WaitPidFlag, WaitStatus, waitid};
use nix::unistd::Pid;

use super::signals;
use crate::model::policy::PolicyError;
use crate::model::{Peer, Spawner};

const PATIENCE_VARIABLE: &str = "UPAGER_POLICY_TIMEOUT";
const DEFAULT_PATIENCE: Duration = Duration::from_secs(10);
/// How long a process that has closed a pipe gets to exit, so that its status can be told.
const LAST_MOMENT: Duration = Duration::from_secs(1);
/// Lines that need no answer are sent once there are this many bytes of them.
const BATCH: usize = 16 << 10;
/// Room for the most pages that a prefetcher may name in one line.
const LONGEST_LINE: u64 = 128 << 10;

/// Starts the processes of `command`, all from one dedicated thread. A child of the tracer's thread
/// would be taken for a part of the program, and a child of a pager's thread would inherit its core
/// and its idle class.
pub(crate) fn spawner(command: &str) -> Result<Spawner, PolicyError> {
    let (command, patience) = (command.to_owned(), patience()?);
    let (requests, received) = mpsc::channel::<mpsc::Sender<io::Result<Child>>>();
    let serve = move || received.iter().for_each(|reply| drop(reply.send(spawn(&command))));
    signals::shielded(|| thread::Builder::new().name("policy".into()).spawn(serve))
        .unwrap_or_else(|errno| Err(errno.into()))
        .map_err(|error| PolicyError::new(format!("cannot start a thread for exec: {error}")))?;
    Ok(Box::new(move || {
        let (reply, replied) = mpsc::channel();
        requests.send(reply).expect("the thread lives as long as this does");
        let child = replied.recv().expect("the thread replies");
        let started = child.and_then(|child| Coprocess::new(child, patience));
        Ok(Box::new(started.map_err(|error| format!("cannot be started: {error}"))?))
    }))
}

fn patience() -> Result<Duration, PolicyError> {
    let Ok(text) = std::env::var(PATIENCE_VARIABLE) else { return Ok(DEFAULT_PATIENCE) };
    let seconds = text.trim().parse().ok().filter(|seconds| (0.001..=1e6).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or_else(|| {
        PolicyError::new(format!("{PATIENCE_VARIABLE} is a number of seconds, not {text:?}"))
    })
}

/// In a process group of its own: Ctrl-C is for the program, which needs its policy to the end.
fn spawn(command: &str) -> io::Result<Child> {
    let mut shell = Command::new("/bin/sh");
    shell.args(["-c", command]).stdin(Stdio::piped()).stdout(Stdio::piped()).process_group(0);
    let inherited = signals::inherited();
    let prepare = move || Ok(prctl::set_pdeathsig(Signal::SIGKILL).and(inherited.restore())?);
    // SAFETY: `prepare` makes only system calls, and neither allocates nor locks.
    unsafe { shell.pre_exec(prepare) }.spawn()
}

struct Coprocess {
    child: Child,
    /// `None` once it is closed.
    input: Option<ChildStdin>,
    output: BufReader<ChildStdout>,
    unsent: Vec<u8>,
    patience: Duration,
}

impl Coprocess {
    fn new(mut child: Child, patience: Duration) -> io::Result<Self> {
        let (input, output) = child.stdin.take().zip(child.stdout.take()).expect("both are piped");
        for pipe in [input.as_fd(), output.as_fd()] {
            fcntl(pipe, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
        }
        let output = BufReader::new(output);
        Ok(Self { child, input: Some(input), output, unsent: Vec::new(), patience })
    }

    fn send(&mut self) -> io::Result<()> {
        let input = self.input.as_mut().ok_or(ErrorKind::BrokenPipe)?;
        while !self.unsent.is_empty() {
            match input.write(&self.unsent) {
                Ok(sent) => drop(self.unsent.drain(..sent)),
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    wait_for(input.as_fd(), PollFlags::POLLOUT, self.patience)?;
                }
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    /// Reads the next line.
    fn receive(&mut self) -> io::Result<String> {
        let mut line = Vec::new();
        while line.last() != Some(&b'\n') && (line.len() as u64) < LONGEST_LINE {
            if self.output.buffer().is_empty() {
                wait_for(self.output.get_ref().as_fd(), PollFlags::POLLIN, self.patience)?;
            }
            match (&mut self.output).take(LONGEST_LINE).read_until(b'\n', &mut line) {
                Ok(0) => return Err(ErrorKind::BrokenPipe.into()),
                Err(error) if error.kind() != ErrorKind::WouldBlock => return Err(error),
                _ => {}
            }
        }
        Ok(String::from_utf8_lossy(&line).trim().into())
    }

    /// Ends the process, and says what became of it.
    fn explain(&mut self, error: &io::Error, awaited: Arguments) -> String {
        let is_gone = error.kind() == ErrorKind::BrokenPipe;
        match self.end(if is_gone { LAST_MOMENT } else { Duration::ZERO }) {
            Some(status) => format!("ended ({status}) and did not {awaited}"),
            None if is_gone => format!("closed its input or output and did not {awaited}"),
            None if error.kind() == ErrorKind::TimedOut => format!(
                "hangs: it did not {awaited} within {:?}. It must flush each answer, and give no \
                 others; {PATIENCE_VARIABLE}=SECONDS allows longer",
                self.patience
            ),
            None => format!("did not {awaited}: {error}"),
        }
    }

    /// Closes its input, and kills what is left of its group after `grace`. Returns its status if
    /// it ended by itself.
    fn end(&mut self, grace: Duration) -> Option<ExitStatus> {
        let input = self.input.take()?;
        // The input stays open without a grace period. Otherwise a policy that hangs for lack of a
        // flush would exit now, which would hide the cause.
        let _open = grace.is_zero().then_some(input);
        let (pid, deadline) = (Pid::from_raw(self.child.id() as i32), Instant::now() + grace);
        // It stays unreaped, so that its number cannot name another group.
        let flags = WaitPidFlag::WEXITED | WaitPidFlag::WNOHANG | WaitPidFlag::WNOWAIT;
        let is_alive = || waitid(Id::Pid(pid), flags) == Ok(WaitStatus::StillAlive);
        while is_alive() && Instant::now() < deadline {
            thread::sleep(Duration::from_millis(1));
        }
        let has_ended = !is_alive();
        _ = killpg(pid, Signal::SIGKILL);
        self.child.wait().ok().filter(|_| has_ended)
    }
}

fn wait_for(pipe: BorrowedFd, event: PollFlags, patience: Duration) -> io::Result<()> {
    let timeout = PollTimeout::try_from(patience).unwrap_or(PollTimeout::MAX);
    loop {
        match poll(&mut [PollFd::new(pipe, event)], timeout) {
            Ok(0) => return Err(ErrorKind::TimedOut.into()),
            Err(Errno::EINTR) => {}
            ready => return Ok(ready.map(drop)?),
        }
    }
}

impl Peer for Coprocess {
    fn tell(&mut self, line: Arguments) -> Result<(), String> {
        writeln!(self.unsent, "{line}").expect("a vector takes all");
        if self.unsent.len() < BATCH {
            return Ok(());
        }
        self.send().map_err(|error| self.explain(&error, format_args!("read its input")))
    }

    fn ask(&mut self, line: Arguments) -> Result<String, String> {
        if let extra @ [_, ..] = self.output.buffer() {
            let extra = String::from_utf8_lossy(extra);
            return Err(format!(
                "wrote {extra:.200?} unasked, before `{line}`; it must give one answer to each \
                 question, and print anything else to standard error"
            ));
        }
        writeln!(self.unsent, "{line}").expect("a vector takes all");
        self.hear_more(line)
    }

    fn hear_more(&mut self, line: Arguments) -> Result<String, String> {
        let answer = self.send().and_then(|()| self.receive());
        answer.map_err(|error| self.explain(&error, format_args!("answer `{line}`")))
    }
}

impl Drop for Coprocess {
    /// Closes the policy's input and gives it a moment, in which it may print or save something.
    fn drop(&mut self) {
        let grace = if self.send().is_ok() { self.patience } else { Duration::ZERO };
        self.end(grace);
    }
}
