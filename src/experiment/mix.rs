//! Runs programs together in one pool of frames, under each policy, cap and allocation,
//! and with each number of copies.

use std::fs::File;
use std::ops::Range;
use std::path::PathBuf;

use anyhow::{Context, ensure};

use super::console::{ProgressLine, warn};
use super::entries::pool::{add_sharing, sum_up};
use super::files::{check_room, end_of};
use super::limiter::Paged;
use super::options::{Command, PagerOptions, Sizes};
use super::refuse;
use super::supervisor::Schedule;
use crate::linux::pager::Settings;
use crate::linux::sys::spawn::raise_descriptor_limit;
use crate::linux::tracer::Launch;
use crate::model::frames::FrameTable;
use crate::model::{Spec, allocation};
use crate::result::Entry;

const MOST_RUNS: usize = 10_000;
/// How much of the end of a failed job's standard error is looked at, in bytes.
const LAST_WORDS: usize = 300;

pub(crate) struct Mix {
    pub jobs: Vec<Command>,
    /// One for each job.
    pub priorities: Vec<u32>,
    /// How many times over the jobs run together, in rising order. There is at least one number.
    pub copies: Vec<usize>,
    pub schedule: Schedule,
    pub pager: PagerOptions,
    pub policies: Vec<Spec>,
    pub sizes: Sizes,
    pub allocations: Vec<allocation::Spec>,
    pub min_frames: usize,
    pub rounds: usize,
    /// Whether each job also runs with the whole pool to itself, to give its slowdown.
    pub runs_alone: bool,
    /// The directory that keeps the jobs' output.
    pub output: Option<PathBuf>,
}

/// What gives one result.
struct Plan {
    /// It names the run, on the progress line and in the output files.
    label: String,
    /// How many jobs run. The commands are repeated as needed.
    jobs: usize,
    settings: Settings,
}

impl Mix {
    /// The results by policy, then size, then allocation, then number of copies.
    pub fn run(&self) -> anyhow::Result<Vec<Entry>> {
        let settings =
            [self.policies.len(), self.sizes.0.len(), self.allocations.len(), self.copies.len()];
        let most_jobs = self.jobs.len() * self.copies.last().unwrap_or(&1);
        if most_jobs > FrameTable::MAX_JOBS
            || settings.iter().product::<usize>() * self.rounds > MOST_RUNS
        {
            refuse!("the limit is {} jobs and {MOST_RUNS} runs", FrameTable::MAX_JOBS);
        }
        if let Some(directory) = &self.output {
            std::fs::create_dir_all(directory)
                .with_context(|| format!("cannot make the directory {}", directory.display()))?;
        }
        raise_descriptor_limit();
        let uncapped = || self.run_once("uncapped", 0..self.jobs.len(), self.pager.uncapped(None)?);
        let demand =
            self.sizes.has_shares().then(uncapped).transpose()?.and_then(|it| it.sharing.demand);
        let plans = self.plans(demand.unwrap_or(0))?;
        let mut runs = vec![Vec::new(); plans.len()];
        for round in 0..self.rounds {
            let suffix = if self.rounds > 1 { format!(".run{}", round + 1) } else { String::new() };
            for (Plan { label, jobs, settings }, runs) in plans.iter().zip(&mut runs) {
                let mut settings = settings.clone();
                settings.memory.setup.seed = self.pager.seed.wrapping_add(round as u64);
                runs.push(self.run_once(&format!("{label}{suffix}"), 0..*jobs, settings)?);
            }
        }
        let mut entries = Vec::from_iter(runs.into_iter().map(Entry::of_runs));
        let per_cap = self.allocations.len() * self.copies.len();
        let groups = entries.chunks_mut(per_cap).zip(plans.chunks(per_cap));
        for (entries, plans) in groups.filter(|_| self.runs_alone) {
            self.compare_with_alone(&plans[0].settings, entries)?;
        }
        Ok(entries)
    }

    fn plans(&self, demand: u64) -> anyhow::Result<Vec<Plan>> {
        let mut plans = Vec::new();
        for policy in &self.policies {
            for frames in self.sizes.resolve(demand) {
                for allocation in &self.allocations {
                    let settings =
                        self.pager.pool_settings(frames, policy, allocation, self.min_frames)?;
                    plans.extend(self.copies.iter().map(|copies| {
                        let parts = [
                            (self.policies.len() > 1).then(|| policy.text().into()),
                            (self.sizes.0.len() > 1).then(|| frames.to_string()),
                            Some(allocation.text().into()),
                            (self.copies.len() > 1).then(|| format!("x{copies}")),
                        ];
                        let label = Vec::from_iter(parts.into_iter().flatten()).join(".");
                        Plan { label, jobs: copies * self.jobs.len(), settings: settings.clone() }
                    }));
                }
            }
        }
        Ok(plans)
    }

    /// `entries` have the policy and the cap of `settings`.
    fn compare_with_alone(&self, settings: &Settings, entries: &mut [Entry]) -> anyhow::Result<()> {
        let (frames, policy) = (settings.memory.frames, &settings.memory.policy);
        let settings = self.pager.pool_settings(frames, policy, &allocation::Spec::default(), 1)?;
        let mut runs: Vec<Entry> = Vec::new();
        for (index, command) in self.jobs.iter().enumerate() {
            let is_twin = |other: &Command| other.program.command == command.program.command;
            runs.push(match self.jobs[..index].iter().position(is_twin) {
                Some(twin) => runs[twin].clone(),
                None => self.run_once("alone", index..index + 1, settings.clone())?,
            });
            let (alone, mut is_comparable) = (&runs[index].jobs[0], true);
            let copies = entries
                .iter_mut()
                .map(|it| it.jobs.iter_mut().skip(index).step_by(self.jobs.len()));
            for job in copies.flatten() {
                match alone.sharing.time.filter(|_| job.exit_code == alone.exit_code) {
                    Some(time) => job.sharing.compare_with_alone(time, alone.faults),
                    None => is_comparable = false,
                }
            }
            if !is_comparable {
                let (job, name) = (index + 1, &alone.name);
                warn(&format!(
                    "job {job} ({name}) did not end the same way each time, so a slowdown is missing; a job must be able to run again"
                ));
            }
        }
        entries.iter_mut().for_each(sum_up);
        Ok(())
    }

    fn run_once(
        &self,
        label: &str,
        jobs: Range<usize>,
        settings: Settings,
    ) -> anyhow::Result<Entry> {
        let launches = jobs.clone().map(|job| self.launch(label, job));
        let (launches, files): (Vec<Launch>, Vec<[File; 2]>) =
            launches.collect::<anyhow::Result<_>>()?;
        let mut paged = Paged::new(settings, self.jobs[0].permit()?);
        let (mut run, report) =
            paged.run_together(launches, &self.schedule, &mut ProgressLine::new(label, false))?;
        ensure!(!run.outcome.was_interrupted, "interrupted, so there are no results");
        for ((job, finished), [output, errors]) in jobs.zip(&run.outcome.finished).zip(&files) {
            let (command, job) = (&self.jobs[job % self.jobs.len()], job + 1);
            command.check(&finished.ending).with_context(|| format!("job {job}"))?;
            if let Some(directory) = self.output.as_ref().map(|it| it.display()) {
                let room = check_room(output).and_then(|()| check_room(errors));
                room.with_context(|| {
                    format!("cannot keep the output of job {job} in {directory}")
                })?;
            }
            let (code, program) =
                (finished.ending.exit_code(), command.program.command[0].display());
            if code != 0 && !run.outcome.ran_out_of_time {
                let errors = end_of(errors, LAST_WORDS);
                let words = errors.trim().lines().next_back().map(|line| format!(": {line}"));
                warn(&format!(
                    "job {job} ({program}, {label}) exited with {code}{}",
                    words.unwrap_or_default()
                ));
            }
        }
        add_sharing(&mut run.entry, &report);
        Ok(run.entry)
    }

    /// Also returns the files that take the job's output and errors.
    fn launch(&self, label: &str, job: usize) -> anyhow::Result<(Launch, [File; 2])> {
        let null = || File::options().read(true).write(true).open("/dev/null");
        let create = |directory: &PathBuf, ending: &str| {
            let path = directory.join(format!("{}.{}.{ending}", label.replace('/', "_"), job + 1));
            let file =
                File::options().read(true).write(true).create(true).truncate(true).open(&path);
            file.with_context(|| format!("cannot write {}", path.display()))
        };
        let (output, errors) = match &self.output {
            None => (null()?, tempfile::tempfile().or_else(|_| null())?),
            Some(directory) => (create(directory, "out")?, create(directory, "err")?),
        };
        let streams = [null()?, output.try_clone()?, errors.try_clone()?].map(|it| Some(it.into()));
        let command = job % self.jobs.len();
        Ok((
            Launch { priority: self.priorities[command], ..self.jobs[command].launch(streams) },
            [output, errors],
        ))
    }
}
