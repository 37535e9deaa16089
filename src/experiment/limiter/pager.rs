//! Jobs under a pager in this process.

use std::os::fd::OwnedFd;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use anyhow::Context;
use crossbeam_channel::Receiver;

use super::observers::Observers;
use super::{Limiter, Run};
use crate::experiment::console::ProgressLine;
use crate::experiment::entries::live;
use crate::experiment::files::recording::Recording;
use crate::experiment::supervisor::{Meter, Outcome, Schedule, Subject, Traced, supervise};
use crate::linux::pager::{Instruments, Notifier, Pager, Report, Settings};
use crate::linux::sys::signals::Signals;
use crate::linux::tracer::link::{Link, Notice, Reply, Request};
use crate::linux::tracer::{Ending, Launch, Permit, Tracer};
use crate::machine::space::JobError;
use crate::model::lock;

/// The cap is held by a pager in this process.
pub(crate) struct Paged {
    settings: Settings,
    permit: Permit,
    pub instruments: Instruments,
    /// The file that the instruments' trace goes to. It is put in place once the program runs.
    pub recording: Option<Recording>,
    /// Whether to sample which code faults.
    pub wants_profile: bool,
}

impl Limiter for Paged {
    fn run(
        &mut self,
        launch: Launch,
        schedule: &Schedule,
        line: &mut ProgressLine,
    ) -> anyhow::Result<Run> {
        self.run_together(vec![launch], schedule, line).map(|(run, _)| run)
    }
}

impl Paged {
    pub fn new(settings: Settings, permit: Permit) -> Self {
        Self {
            settings,
            permit,
            instruments: Default::default(),
            recording: None,
            wants_profile: false,
        }
    }

    /// Admits all the jobs, runs them together, and returns when the last has ended.
    pub fn run_together(
        &mut self,
        launches: Vec<Launch>,
        schedule: &Schedule,
        line: &mut ProgressLine,
    ) -> anyhow::Result<(Run, Report)> {
        let (signals, mut instruments) = (Signals::hold()?, std::mem::take(&mut self.instruments));
        let observers = Observers::attach(&mut instruments, &self.settings, self.wants_profile);
        let pager = Pager::start(self.settings.clone(), instruments)?;
        let link = LocalLink { observers, ..LocalLink::new(pager, signals.waker()) };
        let mut jobs = Traced::launch(Tracer::new(link, signals, self.permit)?, launches)?;
        line.is_slow = self.settings.sampling.window == Some(1);
        let mut published = Ok(());
        let outcome = supervise(&mut jobs, schedule, &mut |progress| {
            // The program has started, so the user gets a trace even if upager is killed.
            self.recording.take().into_iter().for_each(|file| published = file.publish());
            line.show(progress);
        });
        let trace_error = jobs.meter().pager.with(|programs| programs.finish_trace()).err();
        let (fault_bounds, profile) = std::mem::take(&mut jobs.meter().observed).finish();
        let outcome = Outcome { trace_error, ..outcome? };
        if !matches!(outcome.ending(), Ending::NotStarted(_)) {
            let published = self.recording.take().map_or(published, Recording::publish);
            published.context("cannot put the trace in place")?;
        }
        let mut entry = live::entry(&self.settings, self.permit, &outcome);
        live::add_observations(&mut entry, fault_bounds, &profile);
        let report = outcome.report.clone();
        Ok((Run { profile, ..Run::new(entry, outcome) }, report))
    }
}

pub(crate) struct LocalLink {
    pub pager: Arc<Pager>,
    notifier: Notifier,
    notices: Receiver<Notice>,
    /// The observers that the pager feeds, and the same once the counts have been read.
    observers: Arc<Mutex<Observers>>,
    observed: Observers,
}

impl LocalLink {
    pub fn new(pager: Pager, wake_tracer: impl Fn() + Send + Sync + 'static) -> Self {
        let (sender, notices) = crossbeam_channel::unbounded();
        let notifier = Arc::new(move |notice| _ = sender.send(notice).map(|()| wake_tracer()));
        Self {
            pager: Arc::new(pager),
            notifier,
            notices,
            observers: Arc::default(),
            observed: Observers::default(),
        }
    }
}

impl Link for LocalLink {
    fn call(&mut self, request: Request, descriptors: Vec<OwnedFd>) -> Result<Reply, JobError> {
        self.pager.call(request, descriptors, &self.notifier)
    }

    fn next_notice(&mut self) -> Option<Notice> {
        self.notices.try_recv().ok()
    }
}

impl Meter for LocalLink {
    type Reading = Report;

    fn progress(&mut self) -> Option<(u64, u64)> {
        Some(self.pager.with(|programs| programs.progress()))
    }

    fn restart(&mut self) -> anyhow::Result<()> {
        self.pager.with(|programs| programs.restart_counts());
        Ok(())
    }

    fn read(&mut self) -> anyhow::Result<Report> {
        self.observed = std::mem::take(&mut lock(&self.observers));
        Ok(self.pager.with(|programs| programs.report()))
    }

    fn restart_after(&mut self, faults: u64) -> bool {
        self.pager.with(|programs| programs.warm_up_for(faults));
        true
    }

    fn restarted_at(&mut self) -> Option<Instant> {
        self.pager.with(|programs| programs.warm_since())
    }
}
