//! Jobs under a pager in this process.

use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::time::Instant;

use crossbeam_channel::Receiver;

use super::observers::{Attached, Observers};
use super::schedule::Schedule;
use super::subject::{Meter, Subject};
use super::supervisor::{Outcome, Progress, supervise};
use super::traced::Traced;
use crate::pager::{Journal, Notifier, Pager, Report, Settings};
use crate::process::link::{Link, LinkError, Notice, Reply, Request};
use crate::process::{Launch, Permit, Tracer};
use crate::sys::signals::Signals;

/// Admits all the jobs, runs them together, and returns when the last has ended.
pub(crate) fn run(
    settings: Settings,
    journal: Journal,
    permit: Permit,
    launches: Vec<Launch>,
    schedule: Schedule,
    tell: &mut dyn FnMut(Progress),
) -> anyhow::Result<Outcome> {
    run_profiled(false, settings, journal, permit, launches, schedule, tell)
}

/// The same, and if `wants_profile` it also samples which code faults.
pub(crate) fn run_profiled(
    wants_profile: bool,
    settings: Settings,
    journal: Journal,
    permit: Permit,
    launches: Vec<Launch>,
    schedule: Schedule,
    tell: &mut dyn FnMut(Progress),
) -> anyhow::Result<Outcome> {
    let signals = Signals::hold()?;
    let (journal, attached) = Attached::to(journal, Observers::new(&settings, wants_profile));
    let link =
        LocalLink { attached, ..LocalLink::new(Pager::start(settings, journal)?, signals.waker()) };
    let mut jobs = Traced::launch(Tracer::new(link, signals, permit)?, launches)?;
    let outcome = supervise(&mut jobs, &schedule, tell);
    let trace_error = jobs.meter().pager.with(|programs| programs.finish_trace()).err();
    let observed = std::mem::take(&mut jobs.meter().detached).finish();
    Ok(Outcome { trace_error, observed, ..outcome? })
}

pub(crate) struct LocalLink {
    pub pager: Pager,
    notifier: Notifier,
    notices: Receiver<Notice>,
    attached: Attached,
    /// The same, once the counts have been read.
    detached: Observers,
}

impl LocalLink {
    pub fn new(pager: Pager, wake_tracer: impl Fn() + Send + Sync + 'static) -> Self {
        let (sender, notices) = crossbeam_channel::unbounded();
        let notifier = Arc::new(move |notice| _ = sender.send(notice).map(|()| wake_tracer()));
        Self {
            pager,
            notifier,
            notices,
            attached: Attached::default(),
            detached: Observers::default(),
        }
    }
}

impl Link for LocalLink {
    fn call(&mut self, request: Request, descriptors: Vec<OwnedFd>) -> Result<Reply, LinkError> {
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
        self.detached = self.attached.take();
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
