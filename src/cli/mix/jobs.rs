//! One live run of a mix: its commands, and where their output goes.

use std::fs::File;

use anyhow::{Context, bail};

use super::args::Args;
use crate::cli::common::output::{check_room, end_of, tell};
use crate::cli::common::progress::ProgressLine;
use crate::experiment::{self, Schedule};
use crate::pager::{Journal, Settings};
use crate::process::{Launch, Permit};
use crate::report::result::{Entry, live};
use crate::report::text::printable;
use crate::report::{pool, summary};

/// How much of a failed job's last words is shown, in bytes.
const LAST_WORDS: usize = 300;

pub(super) struct Runner<'a> {
    args: &'a Args,
    priorities: Vec<u32>,
    permit: Permit,
}

impl<'a> Runner<'a> {
    pub fn new(args: &'a Args, priorities: Vec<u32>) -> anyhow::Result<Self> {
        if let Some(directory) = &args.output {
            std::fs::create_dir_all(directory)
                .with_context(|| format!("cannot make the directory {}", directory.display()))?;
        }
        crate::sys::spawn::raise_descriptor_limit();
        Ok(Self { args, priorities, permit: args.program.permit()? })
    }

    /// `label` names the run, on the progress line and in the output files.
    pub fn together(&self, label: &str, settings: Settings) -> anyhow::Result<Entry> {
        self.run(label, &Vec::from_iter(0..self.args.job.len()), settings)
    }

    pub fn alone(&self, job: usize, settings: Settings) -> anyhow::Result<Entry> {
        self.run("alone", &[job], settings)
    }

    fn run(&self, label: &str, jobs: &[usize], settings: Settings) -> anyhow::Result<Entry> {
        let launches = jobs.iter().map(|&job| self.launch(label, job));
        let (launches, files): (Vec<Launch>, Vec<[File; 2]>) =
            launches.collect::<anyhow::Result<_>>()?;
        let schedule = Schedule { duration: self.args.duration, ..Schedule::default() };
        let mut line = ProgressLine::new(label, false);
        let outcome = experiment::run(
            settings.clone(),
            Journal::default(),
            self.permit,
            launches,
            schedule,
            &mut |progress| line.show(progress),
        )?;
        drop(line);
        if outcome.was_interrupted {
            bail!("interrupted, so there are no results");
        }
        for ((&job, finished), [output, errors]) in jobs.iter().zip(&outcome.finished).zip(&files) {
            let program = self.args.job[job].0[0].to_string_lossy();
            if let Some(cause) = summary::failure(&finished.ending, &program) {
                bail!("job {}: {cause}", job + 1);
            }
            if let Some(directory) = &self.args.output {
                check_room(output).and_then(|()| check_room(errors)).with_context(|| {
                    format!("cannot keep the output of job {} in {}", job + 1, directory.display())
                })?;
            }
            let code = finished.ending.exit_code();
            if code != 0 && !outcome.ran_out_of_time {
                let (job, words) = (job + 1, last_words(errors));
                let warning = format!("job {job} ({program}, {label}) exited with {code}{words}");
                tell(&format!("upager: warning: {}\n", printable(&warning)));
            }
        }
        let mut entry = live::entry(&settings, self.permit, &outcome);
        pool::add_sharing(&mut entry, &outcome.report);
        Ok(entry)
    }

    /// Also returns the files that take the job's output and errors.
    fn launch(&self, label: &str, job: usize) -> anyhow::Result<(Launch, [File; 2])> {
        let null = || File::options().read(true).write(true).open("/dev/null");
        let (output, errors) = match &self.args.output {
            None => (null()?, tempfile::tempfile().or_else(|_| null())?),
            Some(directory) => {
                let create = |ending: &str| {
                    let name = format!("{}.{}.{ending}", label.replace('/', "_"), job + 1);
                    let path = directory.join(name);
                    let file = File::options()
                        .read(true)
                        .write(true)
                        .create(true)
                        .truncate(true)
                        .open(&path);
                    file.with_context(|| format!("cannot write {}", path.display()))
                };
                (create("out")?, create("err")?)
            }
        };
        let mut launch = self.args.program.launch(&self.args.job[job].0)?;
        launch.priority = self.priorities[job];
        // Counts that the clock cuts off do not repeat, even at fixed addresses.
        launch.program.randomize_addresses |= self.args.duration.is_some();
        launch.program.streams =
            [null()?, output.try_clone()?, errors.try_clone()?].map(|file| Some(file.into()));
        Ok((launch, [output, errors]))
    }
}

/// The last line of `errors`, after a colon.
fn last_words(errors: &File) -> String {
    let text = end_of(errors, LAST_WORDS);
    text.trim().lines().next_back().map(|line| format!(": {line}")).unwrap_or_default()
}
