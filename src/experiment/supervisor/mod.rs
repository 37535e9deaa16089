//! The run loop: takes jobs through their schedule, and returns when the last has ended.

pub(super) mod ancestry;
mod schedule;
mod server;
mod shutdown;
mod subject;
mod traced;
pub(super) mod untraced;

use std::time::{Duration, Instant};

pub(crate) use schedule::{Probe, Schedule, ServerLoad, Warmup};
use server::LoadReport;
pub(crate) use server::ServerError;
pub(super) use server::{Prober, RunningLoad};
use shutdown::{Grace, Shutdown};
pub(crate) use subject::{Meter, Subject};
pub(crate) use traced::Traced;

use crate::linux::pager::Report;
use crate::linux::tracer::{Ending, Event, Finished};

const PROGRESS_PERIOD: Duration = Duration::from_millis(200);
/// How often the loop looks at what cannot wake it: a probe, a load, a shutdown.
const POLL: Duration = Duration::from_millis(10);
/// The same for a warm-up of so many faults, under a meter that does not hear of each.
const FAULT_POLL: Duration = Duration::from_millis(2);

/// What the user is told while jobs run.
pub(crate) enum Progress {
    Running {
        faults: u64,
        held: u64,
    },
    /// The command has ended, and this many of its processes have not.
    Lingering(usize),
}

pub(crate) struct Outcome<Reading = Report> {
    pub report: Reading,
    /// In the order of the launches.
    pub finished: Vec<Finished>,
    /// The length of the measured part.
    pub seconds: f64,
    /// What came before that part, if anything did.
    pub left_out: Option<LeftOut>,
    pub load: Option<LoadReport>,
    /// The user has asked upager to end.
    pub was_interrupted: bool,
    /// The jobs were ended because their time was up.
    pub ran_out_of_time: bool,
    pub is_warm: bool,
    pub trace_error: Option<std::io::Error>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct LeftOut {
    pub seconds: f64,
    pub faults: u64,
}

impl<Reading> Outcome<Reading> {
    /// How the first job ended.
    pub fn ending(&self) -> &Ending {
        &self.finished[0].ending
    }

    /// The same without the meter's reading.
    pub fn without_report(self) -> Outcome<()> {
        let Self {
            finished,
            seconds,
            left_out,
            load,
            was_interrupted,
            ran_out_of_time,
            is_warm,
            trace_error,
            ..
        } = self;
        Outcome {
            report: (),
            finished,
            seconds,
            left_out,
            load,
            was_interrupted,
            ran_out_of_time,
            is_warm,
            trace_error,
        }
    }

    /// Whether upager has ended the jobs as planned, so that their exit status says nothing.
    pub fn was_stopped(&self) -> bool {
        self.ran_out_of_time || self.load.is_some() && !self.was_interrupted
    }
}

enum Phase<'a, Reading> {
    Starting(Prober<'a>),
    WarmingUp {
        warmup: Warmup,
        since: Instant,
        /// The meter will restart by itself.
        is_exact: bool,
    },
    Measuring,
    /// What the jobs do on their way out is not part of the measurement.
    Stopping {
        shutdown: Shutdown,
        reading: Reading,
        at: Instant,
    },
}

struct Supervisor<'a, S: Subject> {
    subject: &'a mut S,
    schedule: &'a Schedule,
    phase: Phase<'a, <S::Meter as Meter>::Reading>,
    started: Instant,
    counted_since: Instant,
    faults_left_out: u64,
    is_warm: bool,
    ran_out_of_time: bool,
    running_load: Option<RunningLoad>,
    load: Option<LoadReport>,
    failure: Option<ServerError>,
}

/// A server or a load that fails is a [`ServerError`], once every process has ended.
pub(crate) fn supervise<S: Subject>(
    subject: &mut S,
    schedule: &Schedule,
    tell: &mut dyn FnMut(Progress),
) -> anyhow::Result<Outcome<<S::Meter as Meter>::Reading>> {
    let mut run = Supervisor::start(subject, schedule)?;
    let (mut finished, mut next_progress) = (Vec::new(), Instant::now() + PROGRESS_PERIOD);
    loop {
        match run.subject.wait(run.next_look().map_or(next_progress, |at| at.min(next_progress)))? {
            Event::Finished(job) => finished.push(job),
            // A server may well go into the background.
            Event::Lingering(_) if schedule.load.is_some() => {}
            Event::Lingering(processes) => tell(Progress::Lingering(processes)),
            Event::Timeout => {}
        }
        if finished.len() == run.subject.job_count() {
            finished.sort_by_key(|job| job.job);
            return run.finish(finished);
        }
        run.step()?;
        if next_progress <= Instant::now() {
            next_progress = Instant::now() + PROGRESS_PERIOD;
            if let Some((faults, held)) = run.subject.meter().progress() {
                tell(Progress::Running { faults, held });
            }
        }
    }
}

impl<'a, S: Subject> Supervisor<'a, S> {
    fn start(subject: &'a mut S, schedule: &'a Schedule) -> anyhow::Result<Self> {
        let started = Instant::now();
        let mut run = Self {
            subject,
            schedule,
            phase: Phase::Measuring,
            started,
            counted_since: started,
            faults_left_out: 0,
            is_warm: false,
            ran_out_of_time: false,
            running_load: None,
            load: None,
            failure: None,
        };
        match &schedule.ready {
            Some(probe) => run.phase = Phase::Starting(Prober::new(probe)),
            None => run.begin_work()?,
        }
        Ok(run)
    }

    fn next_look(&self) -> Option<Instant> {
        let soon = |period| Some(Instant::now() + period);
        let of_phase = match self.phase {
            Phase::Starting(_) | Phase::Stopping { .. } => soon(POLL),
            Phase::WarmingUp { warmup: Warmup::Time(time), since, .. } => Some(since + time),
            Phase::WarmingUp { is_exact, .. } => soon(if is_exact { POLL } else { FAULT_POLL }),
            Phase::Measuring => self.time_up(),
        };
        of_phase.into_iter().chain(self.running_load.as_ref().and(soon(POLL))).min()
    }

    fn time_up(&self) -> Option<Instant> {
        self.schedule.duration.filter(|_| self.is_warm).map(|it| self.counted_since + it)
    }

    fn step(&mut self) -> anyhow::Result<()> {
        match &mut self.phase {
            Phase::Stopping { shutdown, .. } => return shutdown.step(self.subject),
            _ if self.schedule.is_for_a_server() && self.subject.was_interrupted() => {
                return self.stop(Grace::AFTER_FAILURE);
            }
            Phase::Starting(prober) => match prober.is_ready() {
                Ok(true) => self.restart_counts().and_then(|()| self.begin_work())?,
                Ok(false) => {}
                Err(failure) => return self.fail(failure),
            },
            _ => self.end_warmup_if_due()?,
        }
        if self.running_load.as_ref().is_some_and(RunningLoad::has_ended) {
            self.stop(Grace::AFTER_LOAD)?;
        } else if self.time_up().is_some_and(|time_up| time_up <= Instant::now()) {
            self.ran_out_of_time = true;
            let has_load = self.schedule.load.is_some();
            self.stop(if has_load { Grace::AFTER_LOAD } else { Grace::AFTER_DURATION })?;
        }
        Ok(())
    }

    /// Starts the load and the warm-up, if there are any.
    fn begin_work(&mut self) -> anyhow::Result<()> {
        let (since, meter) = (Instant::now(), self.subject.meter());
        self.is_warm = self.schedule.warmup.is_none();
        self.phase = self.schedule.warmup.map_or(Phase::Measuring, |warmup| {
            let is_exact = matches!(warmup, Warmup::Faults(faults) if meter.restart_after(faults));
            Phase::WarmingUp { warmup, since, is_exact }
        });
        match self.schedule.load.as_ref().map(RunningLoad::start).transpose() {
            Ok(load) => self.running_load = load,
            Err(failure) => self.fail(failure)?,
        }
        Ok(())
    }

    fn end_warmup_if_due(&mut self) -> anyhow::Result<()> {
        let Phase::WarmingUp { warmup, since, is_exact } = self.phase else { return Ok(()) };
        let meter = self.subject.meter();
        match warmup {
            Warmup::Faults(faults) if is_exact => {
                let Some(at) = meter.restarted_at().filter(|&at| at >= since) else {
                    return Ok(());
                };
                (self.counted_since, self.faults_left_out) = (at, self.faults_left_out + faults);
            }
            Warmup::Faults(least) if meter.progress().is_some_and(|now| now.0 >= least) => {
                self.restart_counts()?;
            }
            Warmup::Time(time) if since.elapsed() >= time => self.restart_counts()?,
            _ => return Ok(()),
        }
        (self.phase, self.is_warm) = (Phase::Measuring, true);
        Ok(())
    }

    fn restart_counts(&mut self) -> anyhow::Result<()> {
        let meter = self.subject.meter();
        self.faults_left_out += meter.progress().map_or(0, |(faults, _)| faults);
        self.counted_since = Instant::now();
        meter.restart()
    }

    fn fail(&mut self, failure: ServerError) -> anyhow::Result<()> {
        self.failure = Some(failure);
        self.stop(Grace::AFTER_FAILURE)
    }

    fn stop(&mut self, grace: Grace) -> anyhow::Result<()> {
        let (reading, at) = (self.subject.meter().read()?, Instant::now());
        self.end_load();
        let grace = if self.failure.is_some() { Grace::AFTER_FAILURE } else { grace };
        self.phase = Phase::Stopping { shutdown: Shutdown::new(grace), reading, at };
        self.step()
    }

    fn end_load(&mut self) {
        match self.running_load.take().map(RunningLoad::finish) {
            Some(Ok(load)) => self.load = Some(load),
            Some(Err(failure)) => self.failure = Some(failure),
            None => {}
        }
    }

    fn finish(
        mut self,
        mut finished: Vec<Finished>,
    ) -> anyhow::Result<Outcome<<S::Meter as Meter>::Reading>> {
        // The meter may have restarted since the last look.
        if matches!(self.phase, Phase::WarmingUp { is_exact: true, .. }) {
            self.end_warmup_if_due()?;
        }
        let (ending, was_interrupted) =
            (finished[0].ending.clone(), self.subject.was_interrupted());
        let was_under_load = self.running_load.is_some();
        // The load may have shut the server down itself.
        let has_served = ending == Ending::Exited(0)
            && self.running_load.as_ref().is_some_and(RunningLoad::ends_soon);
        self.end_load();
        let early_end = match self.phase {
            Phase::Starting(_) => Some(ServerError::EndedEarly(ending.exit_code())),
            _ if was_under_load && !has_served => {
                Some(ServerError::EndedUnderLoad(ending.exit_code()))
            }
            _ => None,
        };
        // Otherwise the ending itself has the cause, and the caller tells it.
        let has_run = matches!(ending, Ending::Exited(_) | Ending::Signalled(_));
        if let Some(failure) = early_end.or(self.failure).filter(|_| has_run && !was_interrupted) {
            return Err(failure.into());
        }
        let (report, ended) = match self.phase {
            Phase::Stopping { shutdown, reading, at } => {
                let was_killed = shutdown.has_killed && self.load.is_some();
                let note = "the server did not end on SIGTERM in time, and was killed";
                finished[0].notes.extend(was_killed.then(|| note.into()));
                (reading, at)
            }
            _ => (self.subject.meter().read()?, Instant::now()),
        };
        let left_out = (self.counted_since > self.started).then(|| LeftOut {
            seconds: (self.counted_since - self.started).as_secs_f64(),
            faults: self.faults_left_out,
        });
        Ok(Outcome {
            report,
            finished,
            seconds: (ended - self.counted_since).as_secs_f64(),
            left_out,
            load: self.load,
            was_interrupted,
            ran_out_of_time: self.ran_out_of_time,
            is_warm: self.is_warm,
            trace_error: None,
        })
    }
}
