//! Starting upager, and a daemon of the test's own.

use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use crate::support::{self, Finished, Run, Running, c_program, wait_until, workloads};

/// `flags` are parted by spaces, and `more` are whole words.
pub fn start(flags: &str, more: &[&str]) -> Running {
    let mut command = Command::new(support::upager());
    command.args(flags.split_whitespace()).args(more);
    Running::start(command).timeout(180)
}

#[track_caller]
pub fn upager(flags: &str, more: &[&str]) -> Finished {
    start(flags, more).finish()
}

/// The entries that a successful command writes as JSON.
#[track_caller]
pub fn results(flags: &str, more: &[&str]) -> Vec<Value> {
    let finished = upager(&format!("{flags} --json -"), more);
    let json: Value = serde_json::from_slice(&finished.succeeded().stdout).unwrap();
    json["results"].as_array().unwrap().clone()
}

#[track_caller]
pub fn number(value: &Value) -> u64 {
    value.as_u64().unwrap_or_else(|| panic!("{value} is no count"))
}

/// One figure of each job.
#[track_caller]
pub fn of_jobs(entry: &Value, field: &str) -> Vec<u64> {
    entry["jobs"].as_array().unwrap().iter().map(|job| number(&job[field])).collect()
}

pub fn workload(arguments: &str) -> Vec<String> {
    [workloads()].into_iter().chain(arguments.split(' ').map(String::from)).collect()
}

/// It is killed when it is dropped.
pub struct Daemon {
    pub running: Running,
    pub socket: String,
    _directory: TempDir,
}

impl Daemon {
    pub fn start(flags: &str) -> Self {
        // A socket's path is short, and the build directory's may not be.
        let directory = TempDir::new().unwrap();
        let socket = directory.path().join("pool").to_str().unwrap().to_owned();
        Self { running: Self::start_on(&socket, flags), socket, _directory: directory }
    }

    pub fn start_on(socket: &str, flags: &str) -> Running {
        let mut running = start(&format!("daemon {flags} --socket"), &[socket]);
        running.wait_for("listening");
        running
    }

    #[track_caller]
    pub fn status(&self) -> Value {
        results("status", &["--socket", &self.socket]).remove(0)
    }

    #[track_caller]
    pub fn status_when(&self, what: &str, holds: impl Fn(&Value) -> bool) -> Value {
        wait_until(what, || Some(self.status()).filter(&holds))
    }

    #[track_caller]
    pub fn status_with_jobs(&self, count: usize) -> Value {
        self.status_when("the jobs are there", |status| of_jobs(status, "id").len() == count)
    }

    #[track_caller]
    pub fn set(&self, flags: &str) -> Finished {
        upager(&format!("set {flags} --socket"), &[&self.socket])
    }

    pub fn job(&self, flags: &str, command: &[impl AsRef<str>]) -> Run {
        Run::new(flags, command).flag("--socket", &self.socket).exact().timeout(180)
    }

    /// Starts a job that forks, goes round about 100 pages for ever, and says WRONG if it reads
    /// a wrong byte.
    pub fn start_hog(&self, flags: &str) -> Job {
        let mut job = self.start_job(flags, &[c_program("forever")]);
        job.running.wait_for("paged");
        job
    }

    pub fn start_job(&self, flags: &str, command: &[impl AsRef<str>]) -> Job {
        let run = self.job(flags, command);
        Job { running: run.start(), run }
    }
}

pub struct Job {
    pub running: Running,
    run: Run,
}

impl Job {
    #[track_caller]
    pub fn finish(self) -> support::Outcome {
        let outcome = self.run.finish(self.running);
        assert!(!(outcome.text() + &outcome.stderr).contains("WRONG"), "{}", *outcome);
        outcome
    }

    /// Fails the test unless the job was still running, and unharmed.
    #[track_caller]
    pub fn end(self) {
        self.running.signal_group(nix::sys::signal::Signal::SIGTERM);
        self.finish().exited_with(143);
    }
}
