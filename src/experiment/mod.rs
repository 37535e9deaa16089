//! Joins a tracer and a pager in one process, and runs programs under them.

pub(crate) mod kernel;
mod local;
mod profile;
pub(crate) mod size;

use std::time::{Duration, Instant};

pub(crate) use local::LocalLink;
pub(crate) use profile::{FunctionFaults, functions};

use crate::page::Job;
use crate::pager::{Journal, Pager, Report, Settings};
use crate::process::link::Link;
use crate::process::{Event, Finished, Launch, Permit, Tracer};
use crate::sys::signals::Signals;

const PROGRESS_PERIOD: Duration = Duration::from_millis(200);
/// How long a program has to end after `--duration`, before it is killed.
const GRACE: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, Debug)]
pub(crate) enum Warmup {
    Faults(u64),
    Time(Duration),
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Schedule {
    pub warmup: Option<Warmup>,
    /// Counted from the end of the warm-up.
    pub duration: Option<Duration>,
}

/// What the user is told while jobs run.
pub(crate) enum Progress {
    Running {
        faults: u64,
        held: u64,
    },
    /// The command has ended, and this many of its processes have not.
    Lingering(usize),
}

pub(crate) struct Outcome {
    pub report: Report,
    /// In the order of the launches.
    pub finished: Vec<Finished>,
    pub seconds: f64,
    /// The user has asked upager to end.
    pub was_interrupted: bool,
    /// The jobs were ended because their time was up.
    pub ran_out_of_time: bool,
    pub is_warm: bool,
    pub trace_error: Option<std::io::Error>,
}

/// Admits all the jobs, runs them together, and returns when the last has ended.
pub(crate) fn run(
    settings: Settings,
    journal: Journal,
    permit: Permit,
    launches: Vec<Launch>,
    schedule: Schedule,
    tell: &mut dyn FnMut(Progress),
) -> anyhow::Result<Outcome> {
    let signals = Signals::hold()?;
    let link = LocalLink::new(Pager::start(settings, journal)?, signals.waker());
    let mut tracer = Tracer::new(link, signals, permit)?;
    // Dropping a launch closes our copies of its streams.
    let jobs = launches
        .into_iter()
        .map(|launch| tracer.launch(&launch))
        .collect::<anyhow::Result<Vec<Job>>>()?;
    if let Some(Warmup::Faults(faults)) = schedule.warmup {
        tracer.link().pager.with(|core| core.warm_up_for(faults));
    }

    let started = Instant::now();
    let mut warm_at = match schedule.warmup {
        Some(Warmup::Time(time)) => Some(started + time),
        _ => None,
    };
    let mut counted_since = schedule.warmup.is_none().then_some(started);
    let (mut shutdown, mut finished, mut last_report) = (Shutdown::default(), Vec::new(), None);
    while finished.len() < jobs.len() {
        let time_up =
            counted_since.zip(schedule.duration).map(|(since, duration)| since + duration);
        let deadline = [warm_at, shutdown.next_step(time_up)]
            .into_iter()
            .flatten()
            .fold(Instant::now() + PROGRESS_PERIOD, Instant::min);
        match tracer.wait(Some(deadline)) {
            Event::Finished(job) => finished.push(job),
            Event::Lingering(processes) => tell(Progress::Lingering(processes)),
            Event::Timeout => {
                let (faults, held) = tracer.link().pager.with(|core| core.progress());
                tell(Progress::Running { faults, held });
            }
        }
        let pager = &tracer.link().pager;
        if warm_at.take_if(|warm_at| *warm_at <= Instant::now()).is_some() {
            pager.with(|core| core.restart_counts());
        }
        counted_since = counted_since.or_else(|| pager.with(|core| core.warm_since()));
        if finished.len() < jobs.len() && shutdown.is_due(time_up) {
            // What the program does on its way out is not part of the measurement.
            last_report.get_or_insert_with(|| (pager.with(|core| core.report()), Instant::now()));
            shutdown.step(&mut tracer, &jobs);
        }
    }

    let pager = &tracer.link().pager;
    let ran_out_of_time = last_report.is_some();
    let (report, ended) =
        last_report.unwrap_or_else(|| (pager.with(|core| core.report()), Instant::now()));
    let trace_error = pager.with(|core| core.finish_trace()).err();
    finished.sort_by_key(|job| job.job);
    let seconds = (ended - counted_since.unwrap_or(started)).as_secs_f64();
    Ok(Outcome {
        report,
        finished,
        seconds,
        was_interrupted: tracer.was_interrupted(),
        ran_out_of_time,
        is_warm: counted_since.is_some(),
        trace_error,
    })
}

/// Ends jobs whose time is up: politely, and then not.
#[derive(Default)]
pub(crate) struct Shutdown {
    asked_at: Option<Instant>,
    has_killed: bool,
}

impl Shutdown {
    pub fn next_step(&self, time_up: Option<Instant>) -> Option<Instant> {
        self.asked_at.map(|asked_at| asked_at + GRACE).or(time_up).filter(|_| !self.has_killed)
    }

    pub fn is_due(&self, time_up: Option<Instant>) -> bool {
        self.next_step(time_up).is_some_and(|step| step <= Instant::now())
    }

    pub fn step<L: Link>(&mut self, tracer: &mut Tracer<L>, jobs: &[Job]) {
        self.has_killed = self.asked_at.replace(Instant::now()).is_some();
        for &job in jobs {
            if self.has_killed { tracer.kill(job) } else { tracer.signal(job, libc::SIGTERM) }
        }
    }
}
