//! The runs of the command without upager, and the other runs' slowdowns against them.

use crate::experiment::supervisor::Outcome;
use crate::result::{AgainstAlone, Alone, Entry, Estimate};

pub(super) struct Run {
    /// The running time of the load, or else of the whole command. `None` if it was cut short.
    seconds: Option<f64>,
    metric: Option<f64>,
    /// `None` for a server, which upager has ended.
    exit_code: Option<i32>,
}

impl Run {
    pub fn of(outcome: &Outcome<()>) -> Self {
        let whole = outcome.seconds + outcome.left_out.map_or(0.0, |part| part.seconds);
        let seconds = outcome.load.as_ref().map_or(whole, |load| load.seconds);
        Self {
            seconds: (!outcome.ran_out_of_time).then_some(seconds),
            metric: outcome.load.as_ref().and_then(|load| load.metric.clone()?.ok()),
            exit_code: outcome.load.is_none().then(|| outcome.finished[0].ending.exit_code()),
        }
    }
}

fn estimate(values: impl Iterator<Item = Option<f64>>) -> Option<Estimate> {
    Estimate::of(&values.collect::<Option<Vec<f64>>>()?)
}

/// `None` if there was no run.
pub(super) fn summary(runs: &[Run]) -> Option<Alone> {
    let seconds = estimate(runs.iter().map(|run| run.seconds));
    let metric = estimate(runs.iter().map(|run| run.metric));
    let interval = |of: Option<Estimate>| of.filter(|_| runs.len() > 1).map(|it| it.ci95);
    (!runs.is_empty()).then(|| Alone {
        seconds: seconds.map(|it| it.mean),
        seconds_ci95: interval(seconds),
        metric: metric.map(|it| it.mean),
        metric_ci95: interval(metric),
    })
}

/// The entry for the rounds of one policy at one size, with their slowdowns.
pub(super) fn entry_of(mut rounds: Vec<Entry>, alone: &[Run]) -> Entry {
    let of_all = against(alone, &rounds);
    for round in &mut rounds {
        let own = against(alone, std::slice::from_ref(round));
        round.live.iter_mut().for_each(|live| live.against_alone = own);
    }
    let mut entry = Entry::of_runs(rounds);
    entry.live.iter_mut().for_each(|live| live.against_alone = of_all);
    entry
}

fn against(alone: &[Run], paged: &[Entry]) -> AgainstAlone {
    let Some(Alone { seconds, metric, .. }) = summary(alone) else {
        return AgainstAlone::default();
    };
    let time = |entry: &Entry| {
        let live =
            entry.live.as_ref().filter(|live| !live.ran_out_of_time && entry.seconds > 0.0)?;
        let ended_alike =
            |run: &Run| run.exit_code.is_none() || run.exit_code == entry.jobs[0].exit_code;
        let whole = entry.seconds + live.warmup.map_or(0.0, |warmup| warmup.seconds);
        alone.iter().all(ended_alike).then_some(live.load.load_seconds.unwrap_or(whole))
    };
    let ratio = estimate(paged.iter().map(time)).zip(seconds).map(|(it, alone)| it.mean / alone);
    // A load with a metric often runs for a fixed time, so its time gives no slowdown.
    let slowdown = ratio.filter(|_| metric.is_none());
    AgainstAlone { time_alone: seconds, metric_alone: metric, slowdown }
}
