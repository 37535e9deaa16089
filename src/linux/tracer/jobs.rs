//! A job's life: launched, running, ended.

use std::ffi::OsStr;

use nix::errno::Errno;
use rustc_hash::FxHashSet;

use crate::linux::sys::ptrace::{Status, Tracee};
use crate::linux::sys::spawn::{Child, Program, StartFailure};
use crate::model::page::Job;

#[derive(Debug)]
pub(crate) struct Launch {
    pub program: Program,
    pub priority: u32,
}

impl Launch {
    /// The command, quoted as for a shell.
    pub fn name(&self) -> String {
        let words = self.program.command.iter().map(|word| word.to_string_lossy());
        let is_plain = |word: &str| {
            !word.is_empty()
                && word.chars().all(|c| c.is_alphanumeric() || "-_./=:,+@%".contains(c))
        };
        let quoted = words.map(|word| {
            if is_plain(&word) {
                word.into_owned()
            } else {
                format!("'{}'", word.replace('\'', r"'\''"))
            }
        });
        quoted.collect::<Vec<_>>().join(" ")
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Ending {
    Exited(i32),
    Signalled(i32),
    /// The program could not be run, or found.
    NotStarted(Errno),
    /// upager ended it, for this reason.
    Failed(String),
}

impl Ending {
    /// Fails with the cause if `program` could not be run, or if upager had to end it.
    pub fn check(&self, program: &OsStr) -> anyhow::Result<()> {
        let cause = match self {
            Self::Exited(_) | Self::Signalled(_) => return Ok(()),
            Self::Failed(cause) => anyhow::bail!("ended the program: {cause}"),
            Self::NotStarted(Errno::ENOENT) => "not found; check its name, and PATH",
            Self::NotStarted(Errno::EACCES) => {
                "permission denied; it must be an executable file (chmod +x)"
            }
            Self::NotStarted(errno) => errno.desc(),
        };
        anyhow::bail!("cannot run {}: {cause}", program.display())
    }

    /// How a job's first process has ended, if `status` is its death.
    pub fn of(child: &mut Child, status: Status) -> Option<Self> {
        match (child.failure(), status) {
            (Some(StartFailure::Exec(errno)), _) => Some(Self::NotStarted(errno)),
            (Some(StartFailure::Preparing(errno)), _) => Some(Self::Failed(format!(
                "cannot prepare its process: {}; see `upager doctor`",
                errno.desc()
            ))),
            (None, Status::Killed(signal)) => Some(Self::Signalled(signal)),
            (None, Status::Exited(code)) => Some(Self::Exited(code)),
            (None, _) => None,
        }
    }

    pub fn exit_code(&self) -> i32 {
        match self {
            Self::Exited(code) => *code,
            Self::Signalled(signal) => 128 + signal,
            Self::NotStarted(Errno::ENOENT | Errno::ENOTDIR) => 127,
            Self::NotStarted(_) => 126,
            Self::Failed(_) => 125,
        }
    }
}

/// A job all of whose processes have ended.
#[derive(Clone, Debug)]
pub(crate) struct Finished {
    pub job: Job,
    pub ending: Ending,
    /// What the user should know.
    pub notes: Vec<String>,
}

pub(super) struct Running {
    child: Child,
    /// How its first process ended.
    ending: Option<Ending>,
    failure: Option<String>,
    notes: Vec<String>,
    has_told_of_lingering: bool,
    is_being_killed: bool,
    pub tasks: FxHashSet<Tracee>,
    /// Its tasks stop at the entry and the exit of every call, whatever the filter says.
    pub stops_at_all_calls: bool,
}

impl Running {
    pub fn new(child: Child) -> Self {
        Self {
            child,
            ending: None,
            failure: None,
            notes: Vec::new(),
            has_told_of_lingering: false,
            is_being_killed: false,
            tasks: FxHashSet::default(),
            stops_at_all_calls: false,
        }
    }

    pub fn release(&mut self) {
        self.child.release();
    }

    /// The job's first process, while it lives.
    pub fn first_process(&self) -> Option<Tracee> {
        self.ending.is_none().then_some(Tracee(self.child.pid))
    }

    pub fn note(&mut self, note: String) {
        if !self.notes.contains(&note) {
            self.notes.push(note);
        }
    }

    pub fn note_death(&mut self, tracee: Tracee, status: Status) {
        if self.first_process() == Some(tracee) {
            self.ending = Ending::of(&mut self.child, status);
        }
    }

    pub fn is_being_killed(&self) -> bool {
        self.is_being_killed
    }

    /// Kills the job. If this is called again, the first `failure` is kept.
    pub fn kill(&mut self, failure: Option<String>) {
        if !std::mem::replace(&mut self.is_being_killed, true) {
            self.failure = failure;
            self.tasks.iter().for_each(|task| task.signal(libc::SIGKILL));
        }
    }

    pub fn has_ended(&self) -> bool {
        self.ending.is_some() && self.tasks.is_empty()
    }

    /// Returns true only once, when the job's first process has ended and others have not.
    pub fn starts_to_linger(&mut self) -> bool {
        self.ending.is_some()
            && !self.is_being_killed
            && !std::mem::replace(&mut self.has_told_of_lingering, true)
    }

    pub fn finish(self, job: Job) -> Finished {
        let ending = self.failure.map(Ending::Failed).or(self.ending);
        Finished { job, ending: ending.expect("its first process has ended"), notes: self.notes }
    }
}
