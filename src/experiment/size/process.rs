//! The limit of a running process, and its curve as the kernel's referenced bits tell it.

use std::time::Instant;

use anyhow::{Context, ensure};
use nix::unistd::Pid;

use super::limit::add_metric;
use super::probe::FaultTimes;
use super::running::{Observed, observe};
use super::{Sizing, Wishes};
use crate::experiment::console::ProgressLine;
use crate::experiment::refuse;
use crate::experiment::supervisor::Schedule;
use crate::machine::address::PAGE;
use crate::model::curve::estimated::Question;
use crate::model::curve::{Costs, Curve, Size, Target, Times};
use crate::result::curves::Summary;
use crate::result::text::{duration, grouped, size as bytes};

/// Resident memory that changes by more than this share, and so many bytes, is not steady.
const STEADY_SHARE: f64 = 0.1;
const STEADY_BYTES: u64 = 2 << 20;
/// About what a TLB reaches. The use of a page that stays in it sets no bit.
const TLB_REACH: u64 = 12 << 20;
/// A process that waits for a disk more often than this in a second is short of memory.
const SHORT_OF_MEMORY: f64 = 10.0;

/// Watches the process and its descendants. The answer is the limit, unless the user `has_swap`.
pub(crate) fn size(
    pid: i32,
    schedule: &Schedule,
    wishes: &Wishes,
    has_swap: bool,
    time_faults: impl FnOnce() -> anyhow::Result<FaultTimes>,
) -> anyhow::Result<Sizing> {
    let Wishes { ref sizes, target, fault_cost, .. } = *wishes;
    let costs = match (target, fault_cost) {
        (Target::RefaultPercent(percent), _) if percent > 0.0 => {
            refuse!(
                "the first touches of a running process are unknown; give --target a rate like 100/s, or a slowdown like 1.5x"
            )
        }
        (_, Some(cost)) => Some(Costs::of_refault(cost)),
        // The referenced bits do not tell which pages are written, so all count as dirty.
        (Target::Slowdown(_), None) => Some(Costs {
            refault: time_faults().context("give --fault-cost")?.dirty,
            ..Costs::default()
        }),
        _ => None,
    };
    let (started, mut line) =
        (Instant::now(), ProgressLine::new("watching", schedule.load.is_some()));
    let tell = &mut || line.say(|| format!("{} s", started.elapsed().as_secs()));
    let observed = observe(Pid::from_raw(pid), schedule, tell)?;
    drop(line);

    let (rates, resident) = (observed.sets.rates(), observed.resident[1] / *PAGE);
    let why = match &observed {
        Observed { has_ended: true, .. } => "the process ended",
        Observed { was_interrupted: true, .. } => "interrupted",
        _ => "the load ended",
    };
    ensure!(
        !rates.is_empty(),
        "{why} before the process could be measured; `upager size -- COMMAND` sees a whole run"
    );
    let question = Question {
        name: observed.name.clone(),
        sizes: sizes.as_ref().map(|sizes| sizes.resolve(resident)),
        target,
        times: Times { seconds: observed.seconds, costs, is_steady: true },
        page_size: *PAGE,
    };
    let last_measured = rates[rates.len() - 1].frames as u64;
    let mut curve = question.of_rates(rates, resident);
    let (shortage, unsteady) = (shortage(&observed), unsteadiness(&observed));
    let guess = guess(&curve, last_measured);
    if shortage.is_some() || guess.is_some() {
        widen_answer(&mut curve, last_measured);
    }
    let mut summary =
        Summary::of_curve(&curve, &["private", "shared", "files"], observed.footprint.clone());
    if !has_swap {
        let limit = observed.footprint.limit / *PAGE;
        summary = Summary { is_limit: true, frames: limit, low: limit, high: limit, ..summary };
    }
    summary.steady = Some(unsteady.is_none());
    summary.warnings =
        [shortage, unsteady].into_iter().flatten().chain(early_end(&observed)).collect();
    curve.inexact_because.extend(guess.into_iter().chain(doubts(&observed, &curve)));
    add_metric(&mut summary, observed.metric);
    let is_whole = !observed.has_ended && !observed.was_interrupted;
    Ok(Sizing { summary, curves: vec![curve], is_whole, processor_time: None })
}

/// A process that waits for its pages uses them slowly, and so seems to need few.
fn shortage(observed: &Observed) -> Option<String> {
    let rate = observed.major_faults as f64 / observed.seconds;
    (rate > SHORT_OF_MEMORY).then(|| {
        format!(
            "It is short of memory now: it waited for the disk {} times a second, and had {} in swap. Give it more, and measure again.",
            grouped(rate as u64),
            bytes(observed.swapped)
        )
    })
}

fn guess(curve: &Curve, last_measured: u64) -> Option<String> {
    let (answer, measured) = (curve.answer.size.frames, bytes(last_measured * *PAGE));
    (answer > last_measured + 1 && answer * 50 > last_measured * 51).then(|| {
        format!("above {measured} the curve is a guess; a longer --duration reaches further")
    })
}

/// Makes the answer all of the process's memory, and its interval all that was not measured.
fn widen_answer(curve: &mut Curve, last_measured: u64) {
    let answer = &mut curve.answer;
    answer.frames_low = Some(answer.size.frames.min(last_measured).max(1));
    (answer.frames_high, answer.is_range) = (Some(curve.pages), true);
    (answer.size, answer.half) = (Size { frames: curve.pages, ..Size::default() }, None);
}

fn unsteadiness(observed: &Observed) -> Option<String> {
    let [least, most] = observed.resident;
    let how = if most - least > STEADY_BYTES.max((STEADY_SHARE * most as f64) as u64) {
        format!("it had between {} and {} resident", bytes(least), bytes(most))
    } else {
        let (least, most) = observed.sets.unsteadiness()?;
        let [less, more] = [least, most].map(|reading| bytes(reading.pages as u64 * *PAGE));
        format!("in {} it used {less} at one time and {more} at another", duration(most.seconds))
    };
    Some(format!(
        "It was too unsteady for that to be trusted: {how}. Watch it longer, or let upager start it."
    ))
}

fn early_end(observed: &Observed) -> Option<String> {
    let seconds = duration(observed.seconds);
    let ended = observed.has_ended.then(|| format!("It ended after {seconds}."));
    ended.or(observed.was_interrupted.then(|| format!("Interrupted after {seconds}.")))
}

/// What makes the curve less sure than its intervals say.
fn doubts(observed: &Observed, curve: &Curve) -> Vec<String> {
    let (answer, resident) = (curve.answer.size.frames * *PAGE, curve.pages * *PAGE);
    let doubts = [
        (
            answer < TLB_REACH && resident > TLB_REACH,
            "a few MiB that are in constant use can go unseen, and memory that it left alone meanwhile may be needed later",
        ),
        (
            observed.overlap > TLB_REACH.max(resident / 2),
            "many pages are mapped several times, and the bits do not tell who used the same page, so the curve may be too high",
        ),
    ];
    doubts.into_iter().filter(|(holds, _)| *holds).map(|(_, why)| why.into()).collect()
}
