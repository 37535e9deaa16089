//! Ends the program and removes its cgroups when upager ends, even by SIGKILL.
//!
//! No tracer is attached whose death would kill the program. So a second process, the keeper, waits
//! for the end of a pipe that only upager writes. It has a process group and a cgroup of its own,
//! so that whatever kills upager's spares it.

use std::fs::{self, File};
use std::io::{self, Read, Seek};
use std::os::fd::AsFd;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use anyhow::Context;
use nix::poll::{PollFd, PollFlags, poll};

use super::files::{create, field, hand_down_controllers, write};

/// The hidden command that runs [`keep`].
pub(crate) const COMMAND: &str = "keep-cgroup";
/// The two children of a run's top cgroup.
const JOB: &str = "job";
const KEEPER: &str = "keeper";
/// How long killed processes may take to go, in milliseconds. One may be stuck in a driver.
const PATIENCE: u16 = 30_000;

pub(super) struct Keeper {
    top: PathBuf,
    process: Option<Child>,
}

impl Keeper {
    /// Makes the cgroup `top`, and starts its keeper. `own` is upager's cgroup.
    pub fn start(top: PathBuf, own: &Path) -> anyhow::Result<Self> {
        // An earlier upager with this id may have left it behind.
        remove_empty(&top);
        create(&top)?;
        let mut keeper = Self { top, process: None };
        let mut command = Command::new("/proc/self/exe");
        command.arg0("upager").arg(COMMAND).args([&keeper.top, own]).process_group(0);
        command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null());
        let process = command.spawn().context("cannot start the process that guards the cgroup")?;
        let id = keeper.process.insert(process).id();
        hand_down_controllers(&keeper.top)?;
        create(&keeper.top.join(KEEPER))?;
        write(&keeper.top.join(KEEPER).join("cgroup.procs"), id)?;
        Ok(keeper)
    }

    /// Where the program's cgroups are to be made.
    pub fn job(&self) -> PathBuf {
        self.top.join(JOB)
    }
}

impl Drop for Keeper {
    fn drop(&mut self) {
        // The keeper may have been killed, so upager does not count on it here.
        _ = kill_all(&self.job());
        if let Some(mut process) = self.process.take() {
            // This closes the pipe first.
            _ = process.wait();
        }
        remove_empty(&self.top);
    }
}

/// Runs in the keeper, whose standard input is the pipe.
pub(crate) fn keep(top: &Path, own: &Path) -> anyhow::Result<()> {
    io::copy(&mut io::stdin(), &mut io::sink())?;
    let killed = kill_all(&top.join(JOB));
    // A cgroup that holds a process cannot be removed, so the keeper leaves its own.
    _ = write(&own.join("cgroup.procs"), std::process::id());
    remove_empty(top);
    killed
}

/// Returns when the processes in `cgroup` and below it have gone.
fn kill_all(cgroup: &Path) -> anyhow::Result<()> {
    let mut events = File::open(cgroup.join("cgroup.events"))?;
    write(&cgroup.join("cgroup.kill"), 1)?;
    loop {
        let mut text = String::new();
        events.rewind().and_then(|()| events.read_to_string(&mut text))?;
        if field(&text, "populated") != Some(1) {
            return Ok(());
        }
        let changes = poll(&mut [PollFd::new(events.as_fd(), PollFlags::POLLPRI)], PATIENCE)?;
        anyhow::ensure!(changes > 0, "a killed process does not end");
    }
}

/// Removes `cgroup` and those below it, as far as they hold no process.
fn remove_empty(cgroup: &Path) {
    let entries = fs::read_dir(cgroup).into_iter().flatten().flatten();
    let children = entries.filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_dir()));
    children.for_each(|child| remove_empty(&child.path()));
    _ = fs::remove_dir(cgroup);
}
