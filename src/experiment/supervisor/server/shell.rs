//! A shell command beside the run, unpaged. It is the child of a thread of its own, since the
//! tracer reaps every child of its thread.

use std::fs::File;
use std::io::{self, PipeReader, Read, Write};
use std::os::fd::AsFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::signal::{Signal, kill, killpg};
use nix::sys::wait::{Id, WaitPidFlag, WaitStatus, waitid};
use nix::unistd::{Pid, setpgid};

use super::output::Output;
use crate::experiment::supervisor::ancestry::descendants;
use crate::linux::sys::spawn::{self, Program};
use crate::linux::sys::{ptrace, signals};
use crate::linux::tracer::Ending;

/// The end of a command is noticed at once if it closes its output, and else within this time.
const LOOK_MILLISECONDS: u8 = 10;

/// When it is dropped, the command is killed with all that it has started.
pub(super) struct Shell {
    thread: Option<JoinHandle<io::Result<Exit>>>,
    is_cancelled: Arc<AtomicBool>,
}

pub(super) struct Exit {
    pub ending: Ending,
    pub time: Duration,
    pub output: Output,
}

impl Shell {
    /// With `is_shown`, its output also goes to standard error.
    pub fn start(command: &str, output: Output, is_shown: bool) -> io::Result<Self> {
        let (command, is_cancelled) = (command.to_owned(), Arc::<AtomicBool>::default());
        let seen = Arc::clone(&is_cancelled);
        let work = move || run(&command, output, is_shown, &seen);
        let thread =
            signals::shielded(|| thread::Builder::new().name("upager-load".into()).spawn(work))??;
        Ok(Self { thread: Some(thread), is_cancelled })
    }

    pub fn has_ended(&self) -> bool {
        self.thread.as_ref().is_none_or(JoinHandle::is_finished)
    }

    /// Kills the command if it is still running.
    pub fn finish(mut self) -> io::Result<Exit> {
        self.join().expect("it is joined once")
    }

    fn join(&mut self) -> Option<io::Result<Exit>> {
        self.is_cancelled.store(true, Ordering::Relaxed);
        Some(self.thread.take()?.join().expect("the thread does not panic"))
    }
}

impl Drop for Shell {
    fn drop(&mut self) {
        self.join();
    }
}

fn run(command: &str, output: Output, is_shown: bool, cancel: &AtomicBool) -> io::Result<Exit> {
    let (pipe, writer) = io::pipe()?;
    let streams = [File::open("/dev/null")?.into(), writer.try_clone()?.into(), writer.into()];
    let program = Program {
        command: ["/bin/sh", "-c", command].map(Into::into).into(),
        streams: streams.map(Some),
        randomize_addresses: true,
        is_unpaged: true,
        ..Program::default()
    };
    let mut child = spawn::spawn(&program, None)?;
    drop(program);
    // It fails only if the child has been killed, which the wait will tell.
    _ = setpgid(child.pid, child.pid);
    let (started, mut reader) = (Instant::now(), Reader { pipe: Some(pipe), output, is_shown });
    child.release();

    while is_running(child.pid) && !cancel.load(Ordering::Relaxed) {
        if reader.pipe.is_none() {
            thread::sleep(Duration::from_millis(1));
        }
        reader.read(LOOK_MILLISECONDS);
    }
    let time = started.elapsed();
    // The child's id cannot be reused until it is reaped. Some of its descendants, such as
    // `timeout`, leave its process group.
    let strays = if is_running(child.pid) { descendants(child.pid, |_| true) } else { Vec::new() };
    _ = killpg(child.pid, Signal::SIGKILL);
    strays.into_iter().for_each(|process| _ = kill(process, Signal::SIGKILL));
    // A pipe holds 16 blocks at most, and a writer that has got away must not keep us here.
    _ = (0..16).all(|_| reader.read(0));
    _ = waitid(Id::Pid(child.pid), WaitPidFlag::WEXITED | WaitPidFlag::WNOWAIT);
    let ending = ptrace::reap().and_then(|(_, status, _)| Ending::of(&mut child, status));
    let ending = ending.ok_or_else(|| io::Error::other("its exit status was lost"))?;
    Ok(Exit { ending, time, output: reader.output })
}

fn is_running(child: Pid) -> bool {
    let look = WaitPidFlag::WEXITED | WaitPidFlag::WNOHANG | WaitPidFlag::WNOWAIT;
    waitid(Id::Pid(child), look) == Ok(WaitStatus::StillAlive)
}

struct Reader {
    /// `None` once it has ended.
    pipe: Option<PipeReader>,
    output: Output,
    is_shown: bool,
}

impl Reader {
    /// Returns whether a block has come in time.
    fn read(&mut self, milliseconds: u8) -> bool {
        let Some(pipe) = &mut self.pipe else { return false };
        if poll(&mut [PollFd::new(pipe.as_fd(), PollFlags::POLLIN)], milliseconds) != Ok(1) {
            return false;
        }
        let mut block = [0; 64 << 10];
        let Ok(length @ 1..) = pipe.read(&mut block) else {
            self.pipe = None;
            return false;
        };
        self.output.extend(&block[..length]);
        if self.is_shown {
            _ = io::stderr().write_all(&block[..length]);
        }
        true
    }
}
