//! A job's life: launched, running, ended.

use nix::errno::Errno;

use super::link::{Link, Reply, Request};
use super::{Event, Task, Tracer};
use crate::page::Job;
use crate::sys::procfs::TaskStatus;
use crate::sys::ptrace::{Status, Tracee};
use crate::sys::spawn::{self, Child, Program, StartFailure};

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
    tasks: usize,
    notes: Vec<String>,
    has_told_of_lingering: bool,
    pub is_being_killed: bool,
}

impl Running {
    /// While it lives.
    pub fn first_process(&self) -> Option<Tracee> {
        self.ending.is_none().then_some(Tracee(self.child.pid))
    }
}

impl<L: Link> Tracer<L> {
    /// Admits a job. It starts with the next [`wait`](Self::wait).
    pub fn launch(&mut self, launch: &Launch) -> anyhow::Result<Job> {
        let request = Request::AddJob { name: launch.name(), priority: launch.priority };
        let Reply::Job(job) = self.link.call(request, Vec::new())? else {
            anyhow::bail!("the pager admitted no job")
        };
        let child = spawn::spawn(&launch.program, Some(&self.filter))
            .map_err(|cause| anyhow::anyhow!("cannot start a process: {cause}"))?;
        let first = Tracee(child.pid);
        if let Err(errno) = first.seize() {
            super::install::end(first);
            anyhow::bail!(
                "cannot trace the program ({}); upager cannot run under a debugger, needs kernel.yama.ptrace_scope of at most 1, and in a container --cap-add SYS_PTRACE",
                errno.desc()
            );
        }
        let running = Running {
            child,
            ending: None,
            failure: None,
            tasks: 0,
            notes: Vec::new(),
            has_told_of_lingering: false,
            is_being_killed: false,
        };
        self.jobs.insert(job, running);
        self.add_task(first, Task::new(job, None, 0));
        Ok(job)
    }

    pub(super) fn release_jobs(&mut self) {
        self.jobs.values_mut().for_each(|job| job.child.release());
    }

    /// Sends `signal` to each of the job's processes.
    pub fn signal(&self, job: Job, signal: i32) {
        self.processes(job).for_each(|process| process.signal(signal));
    }

    pub fn kill(&mut self, job: Job) {
        let lingering = self.processes(job).count();
        let Some(running) = self.jobs.get_mut(&job).filter(|running| !running.is_being_killed)
        else {
            return;
        };
        running.is_being_killed = true;
        if running.ending.is_some() && running.failure.is_none() {
            running.notes.push(format!(
                "killed {lingering} background process(es) that had outlived the command"
            ));
        }
        self.tasks
            .iter()
            .filter(|(_, task)| task.job == job)
            .for_each(|(tracee, _)| tracee.signal(libc::SIGKILL));
    }

    /// Ends the job before it can run on with wrong memory.
    pub(super) fn fail(&mut self, job: Job, reason: &str) {
        if let Some(running) = self.jobs.get_mut(&job).filter(|running| !running.is_being_killed) {
            running.failure = Some(reason.into());
            self.kill(job);
        }
    }

    pub fn processes(&self, job: Job) -> impl Iterator<Item = Tracee> {
        let leads = |tracee: &Tracee| {
            TaskStatus::of(tracee.0).is_ok_and(|status| status.field("Tgid") == status.field("Pid"))
        };
        self.tasks
            .iter()
            .filter(move |(_, task)| task.job == job)
            .map(|(&tracee, _)| tracee)
            .filter(leads)
    }

    pub(super) fn is_first_process(&self, tracee: Tracee) -> bool {
        self.jobs[&self.tasks[&tracee].job].first_process() == Some(tracee)
    }

    pub(super) fn add_task(&mut self, tracee: Tracee, task: Task) {
        self.running(task.job).tasks += 1;
        self.tasks.insert(tracee, task);
    }

    pub(super) fn remove_task(&mut self, tracee: Tracee) -> Task {
        let task = self.tasks.remove(&tracee).expect("the task is known");
        self.running(task.job).tasks -= 1;
        task
    }

    pub(super) fn note(&mut self, tracee: Tracee, note: &str) {
        let job = self.task(tracee).job;
        let notes = &mut self.running(job).notes;
        if !notes.iter().any(|known| known == note) {
            notes.push(note.into());
        }
    }

    pub(super) fn note_death(&mut self, job: Job, tracee: Tracee, status: Status) {
        let running = self.running(job);
        if running.first_process() == Some(tracee) {
            running.ending = Ending::of(&mut running.child, status);
        }
    }

    /// Tells of the job's end, or of its command's.
    pub(super) fn settle(&mut self, job: Job) {
        let Some(running) = self.jobs.get_mut(&job).filter(|running| running.ending.is_some())
        else {
            return;
        };
        if running.tasks == 0 {
            let running = self.jobs.remove(&job).expect("the job is known");
            // A pager that has gone needs no telling.
            _ = self.link.call(Request::EndJob(job), Vec::new());
            let ending = running
                .failure
                .map(Ending::Failed)
                .or(running.ending)
                .expect("its first process has ended");
            self.events.push_back(Event::Finished(Finished { job, ending, notes: running.notes }));
        } else if !running.is_being_killed
            && !std::mem::replace(&mut running.has_told_of_lingering, true)
        {
            let is_alive = |tracee: &Tracee| {
                !self.tasks[tracee].has_left_space && !super::deaths::is_dying(*tracee)
            };
            let lingering = self.processes(job).filter(is_alive).count();
            self.events.extend((lingering > 0).then_some(Event::Lingering(lingering)));
        }
    }

    fn running(&mut self, job: Job) -> &mut Running {
        self.jobs.get_mut(&job).expect("the job is known")
    }
}
