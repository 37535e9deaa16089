//! Measures what a refault costs on this machine, by paging a small program: upager itself.

use std::hint::black_box;
use std::time::{Duration, Instant};

use anyhow::Context;
use nix::time::{ClockId, clock_gettime};
use serde::{Deserialize, Serialize};

use crate::experiment::console::ProgressLine;
use crate::experiment::limiter::{Paged, Run};
use crate::experiment::options::PagerOptions;
use crate::experiment::supervisor::Schedule;
use crate::linux::sys::spawn::Program;
use crate::linux::tracer::{Ending, Include, Launch, Permit};
use crate::machine::address::PAGE_SIZE;
use crate::model::Spec;

/// The hidden command that runs [`time_faults`].
pub(crate) const COMMAND: &str = "time-faults";
/// The cap under which it must run. It goes round twice as many pages, so each touch is a fault.
pub(crate) const FRAMES: usize = 80;
const PAGES: usize = 2 * FRAMES;
const STRIDE: usize = 37;
/// A fault that takes this many times the median has waited for a core.
const DISTURBED: f64 = 12.0;

/// Among a program's own work a fault costs this many times as much as in the probe's loop, since
/// each side finds its caches filled by the other.
const COLD: f64 = 1.5;

/// In seconds.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct FaultTimes {
    pub clean: f64,
    /// The seconds of a refault whose victim must be written back.
    pub dirty: f64,
    /// A dirty one without the waits for a core that a busy machine adds.
    pub undisturbed: f64,
    /// The part of a fault that counts as the program's own processor time.
    pub inside: f64,
    /// The part that the pager does not see: the kernel's own, and the switches.
    #[serde(skip)]
    pub unseen: f64,
}

impl FaultTimes {
    /// What so many faults have added to a run, in which the pager has held threads up for `stalled`.
    pub fn added_by(&self, faults: f64, stalled: f64) -> f64 {
        // Threads may have waited side by side.
        (stalled + faults * self.unseen * COLD).min(faults * self.dirty * COLD)
    }

    /// What one of the watching's faults adds to a run.
    pub fn of_watching(&self) -> f64 {
        self.undisturbed * COLD
    }
}

/// What a refault costs here, with the store of `pager`.
pub(crate) fn measure(pager: &PagerOptions, permit: Permit) -> anyhow::Result<FaultTimes> {
    let mut options = pager.plain();
    options.store.direct = pager.store.direct;
    let settings = options.settings(FRAMES, &Spec::built_in("clock"))?;
    let (reader, writer) = std::io::pipe()?;
    let command = ["/proc/self/exe", COMMAND].map(Into::into).into();
    let program =
        Program { command, streams: [None, Some(writer.into()), None], ..Program::default() };
    let mut paged = Paged::new(settings, Permit { include: Include::default(), ..permit });
    let mut line = ProgressLine::new("", false).hidden_if(true);
    let (Run { outcome, .. }, report) = paged.run_together(
        vec![Launch { program, priority: 1 }],
        &Schedule::default(),
        &mut line,
    )?;
    anyhow::ensure!(!outcome.was_interrupted, "interrupted");
    if let Ending::Failed(cause) = &outcome.finished[0].ending {
        anyhow::bail!("{cause}");
    }
    let times: FaultTimes = serde_json::from_reader(reader)
        .context("cannot time a fault; `upager doctor` may say why")?;
    let seen = report.figures.fault_latency_us.p50 / 1e6;
    Ok(FaultTimes { unseen: (times.clean - seen).max(times.inside), ..times })
}

/// Runs in the paged process.
pub(crate) fn time_faults() -> FaultTimes {
    let mut memory = vec![0u8; PAGES * *PAGE_SIZE];
    // The first pass only puts the pages into the right state. Of the other two, the faster counts.
    let mut best = |writes| {
        let [_, one, other] = [(); 3].map(|()| Pass::over(&mut memory, writes));
        if one.mean < other.mean { one } else { other }
    };
    let (dirty, clean) = (best(true), best(false));
    FaultTimes {
        clean: clean.mean.min(dirty.mean),
        dirty: dirty.mean,
        undisturbed: dirty.undisturbed,
        inside: clean.inside.min(dirty.undisturbed),
        unseen: 0.0,
    }
}

/// In seconds a fault.
struct Pass {
    mean: f64,
    undisturbed: f64,
    inside: f64,
}

impl Pass {
    fn over(memory: &mut [u8], writes: bool) -> Self {
        let clock = || clock_gettime(ClockId::CLOCK_THREAD_CPUTIME_ID).map(Duration::from);
        let before = clock().unwrap_or_default();
        // On the stack, which is not paged.
        let mut times: [f64; PAGES] = std::array::from_fn(|turn| {
            let started = Instant::now();
            match black_box(&mut memory[turn * STRIDE % PAGES * *PAGE_SIZE]) {
                byte if writes => *byte = 1,
                byte => _ = black_box(*byte),
            }
            started.elapsed().as_secs_f64()
        });
        let inside =
            clock().unwrap_or_default().saturating_sub(before).as_secs_f64() / PAGES as f64;
        times.sort_unstable_by(f64::total_cmp);
        let mean = |most: f64| times.iter().map(|time| time.min(most)).sum::<f64>() / PAGES as f64;
        Self { mean: mean(f64::MAX), undisturbed: mean(DISTURBED * times[PAGES / 2]), inside }
    }
}
