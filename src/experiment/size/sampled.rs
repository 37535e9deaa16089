//! Runs a command while a sample of its pages is watched.

use std::os::fd::OwnedFd;
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Context;
use crossbeam_channel::{Receiver, RecvTimeoutError};
use nix::unistd::Pid;

use super::monitor::Monitor;
use super::pace::Pace;
use super::probe::FaultTimes;
use crate::experiment::limiter::LocalLink;
use crate::experiment::profile::Owners;
use crate::experiment::supervisor::{Meter, Outcome, Progress, Schedule, Traced, supervise};
use crate::linux::pager::{Instruments, Pager, Report, Settings};
use crate::linux::sys::signals::{self, Signals};
use crate::linux::tracer::link::{Link, Notice, Reply, Request, SpaceRequest};
use crate::linux::tracer::{Include, Launch, Permit, Tracer};
use crate::machine::address::Span;
use crate::machine::space::JobError;
use crate::model::lock;
use crate::model::sample::{Sample, Watch};
use crate::result::limit::Footprint;

/// The budget is renewed this often, but so that it takes at most one part in so many of the time.
const PACE_PERIOD: Duration = Duration::from_millis(5);
const REST_PER_PACE: u32 = 50;
/// Unmapping less than this is not worth a look.
const SMALL: u64 = 1 << 20;

pub(crate) struct Plan {
    pub watch: Watch,
    /// The time that watching may add, as a share of the program's own.
    pub overhead: Option<f64>,
    pub fault: FaultTimes,
    /// Whether a policy needs the ticks of the timer.
    pub has_ticks: bool,
    pub wants_footprint: bool,
    pub wants_profile: bool,
}

pub(crate) struct Watched {
    pub outcome: Outcome,
    pub sample: Sample,
    pub footprint: Footprint,
    /// The code that first touched each sampled page, if that was asked for.
    pub owners: Option<Owners>,
    /// What the sample covers beside private memory.
    pub include: Include,
    /// The time that was counted, without what watching took.
    pub own_seconds: f64,
    pub is_under_load: bool,
}

struct State {
    link: LocalLink,
    monitor: Option<Monitor>,
    pace: Pace,
}

/// The link to the pager, which also tells the monitor and the pace of each new or ending process.
#[derive(Clone)]
struct WatchedLink(Arc<Mutex<State>>);

impl WatchedLink {
    /// Returns when the sender of `end` is dropped.
    fn keep_pace(&self, tick: Option<Duration>, end: &Receiver<()>) {
        let (mut pause, mut last_tick) = (Duration::ZERO, Instant::now());
        while end.recv_timeout(pause) == Err(RecvTimeoutError::Timeout) {
            let mut state = lock(&self.0);
            state.monitor.iter_mut().for_each(|monitor| _ = monitor.poll());
            let State { link, pace, .. } = &mut *state;
            let (spent, pages) = link.pager.with_watch(|watch| (watch.spent(), watch.peak_pages()));
            let started = Instant::now();
            let allowed = pace.allowed(spent, pages);
            pause = (REST_PER_PACE * started.elapsed()).clamp(PACE_PERIOD, 20 * PACE_PERIOD);
            link.pager.with_watch(|watch| {
                watch.allow(allowed);
                if let Some(period) = tick.filter(|&period| last_tick.elapsed() >= period) {
                    last_tick += period;
                    watch.tick();
                }
            });
        }
    }
}

impl Link for WatchedLink {
    fn call(&mut self, request: Request, descriptors: Vec<OwnedFd>) -> Result<Reply, JobError> {
        let mut state = lock(&self.0);
        let mut new = None;
        match request {
            Request::AddSpace(ref space) => new = Some(Pid::from_raw(space.process)),
            // A fork freezes everything, and unmaps nothing.
            Request::In(_, SpaceRequest::Freeze { span, .. })
                if span.len() >= SMALL && span != Span::EVERYTHING =>
            {
                state.monitor.iter_mut().for_each(Monitor::before_freeing);
            }
            Request::In(space, SpaceRequest::Remove) => {
                state.monitor.iter_mut().for_each(Monitor::before_freeing);
                state.pace.remove(space);
            }
            _ => {}
        }
        let reply = state.link.call(request, descriptors)?;
        if let (&Reply::Space(space), Some(process)) = (&reply, new) {
            state.monitor.iter_mut().for_each(|monitor| monitor.announce(process));
            state.pace.add(space, process);
        }
        Ok(reply)
    }

    fn next_notice(&mut self) -> Option<Notice> {
        lock(&self.0).link.next_notice()
    }
}

impl Meter for WatchedLink {
    type Reading = Report;

    fn progress(&mut self) -> Option<(u64, u64)> {
        lock(&self.0).link.progress()
    }

    fn restart(&mut self) -> anyhow::Result<()> {
        lock(&self.0).link.restart()
    }

    fn read(&mut self) -> anyhow::Result<Report> {
        let link = &mut lock(&self.0).link;
        link.pager.with_watch(Watch::end_counts);
        link.read()
    }

    fn restart_after(&mut self, faults: u64) -> bool {
        lock(&self.0).link.restart_after(faults)
    }

    fn restarted_at(&mut self) -> Option<Instant> {
        lock(&self.0).link.restarted_at()
    }
}

pub(crate) fn run(
    settings: Settings,
    permit: Permit,
    launch: Launch,
    schedule: &Schedule,
    plan: Plan,
    tell: &mut dyn FnMut(Progress),
) -> anyhow::Result<Watched> {
    let (signals, tick) = (Signals::hold()?, plan.has_ticks.then_some(settings.interval));
    let mut instruments = Instruments { watch: Some(plan.watch), ..Instruments::default() };
    let owners = plan.wants_profile.then(Arc::<Mutex<Owners>>::default);
    if let Some(owners) = owners.clone() {
        instruments.recorder.find_owner = Some(Box::new(move |task| lock(&owners).find(task)));
    }
    let link = LocalLink::new(Pager::start(settings, instruments)?, signals.waker());
    let include = permit.include;
    let pace = Pace::new(plan.overhead, plan.fault);
    let monitor = plan.wants_footprint.then(|| Monitor::under(Arc::clone(&link.pager)));
    let link = WatchedLink(Arc::new(Mutex::new(State { link, monitor, pace })));
    let outcome = thread::scope(|scope| {
        let (_running, end) = crossbeam_channel::bounded(0);
        let (pacer, thread) = (link.clone(), thread::Builder::new().name("upager-pace".into()));
        signals::shielded(|| thread.spawn_scoped(scope, move || pacer.keep_pace(tick, &end)))?
            .context("cannot start a thread; see whether `ulimit -u` allows one more")?;
        let tracer = Tracer::new(link.clone(), signals, permit)?;
        supervise(&mut Traced::launch(tracer, vec![launch])?, schedule, tell)
    });
    let mut state = lock(&link.0);
    let footprint = state.monitor.as_mut().map(Monitor::finish).unwrap_or_default();
    let trace_error = state.link.pager.with(|programs| programs.finish_trace()).err();
    let outcome = Outcome { trace_error, ..outcome? };
    let (sample, spent) =
        state.link.pager.with_watch(|watch| (watch.take_sample(), watch.spent_since_restart()));
    let watching = plan.fault.added_by(spent, outcome.report.figures.stalled_seconds);
    let own_seconds = outcome.seconds - watching.min(0.9 * outcome.seconds);
    Ok(Watched {
        outcome,
        sample,
        footprint,
        owners: owners.map(|owners| std::mem::take(&mut *lock(&owners))),
        include,
        own_seconds,
        is_under_load: schedule.load.is_some(),
    })
}
