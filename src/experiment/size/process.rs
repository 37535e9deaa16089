//! Estimates the curve of a running process from the kernel's referenced bits.

use std::time::Duration;

use anyhow::{Context, ensure};
use nix::unistd::Pid;

use super::Wishes;
use super::probe::FaultTimes;
use super::running::{Observed, observe};
use crate::experiment::console::ProgressLine;
use crate::experiment::refuse;
use crate::machine::address::PAGE;
use crate::model::curve::estimated::Question;
use crate::model::curve::{Costs, Curve, Target, Times};
use crate::result::curves::{Curves, Summary};
use crate::result::text::{count, duration, size as bytes};

const DEFAULT_DURATION: Duration = Duration::from_secs(10);
/// Resident memory that changes by more than this share, and so many bytes, is not steady.
const STEADY_SHARE: f64 = 0.1;
const STEADY_BYTES: u64 = 2 << 20;
/// About what a TLB reaches. The use of a page that stays in it sets no bit.
const TLB_REACH: u64 = 12 << 20;

/// Watches the process and its descendants for `length`. Also returns whether it could do so for
/// all of that time.
pub(crate) fn size(
    pid: i32,
    length: Option<Duration>,
    wishes: &Wishes,
    time_faults: impl FnOnce() -> anyhow::Result<FaultTimes>,
) -> anyhow::Result<(Curves, bool)> {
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
    let (length, mut line) =
        (length.unwrap_or(DEFAULT_DURATION), ProgressLine::new("watching", false));
    let observed = observe(Pid::from_raw(pid), length, |done| {
        line.say(|| format!("{} of {} s", done.as_secs(), length.as_secs_f64().round()));
    })?;
    drop(line);

    let (rates, resident) = (observed.sets.rates(), observed.resident[1] / PAGE);
    let why = if observed.has_ended { "the process ended" } else { "interrupted" };
    ensure!(
        !rates.is_empty(),
        "{why} before it could be measured; `upager size -- COMMAND` sees a whole run"
    );
    let question = Question {
        name: observed.name.clone(),
        sizes: sizes.as_ref().map(|sizes| sizes.resolve(resident)),
        target,
        times: Times { seconds: observed.seconds, costs, is_steady: true },
        page_size: PAGE,
    };
    let last_measured = rates[rates.len() - 1].frames as u64;
    let curve = question.of_rates(rates, resident);
    let unsteady = unsteadiness(&observed);
    let summary = Summary {
        steady: Some(unsteady.is_none()),
        warnings: unsteady.into_iter().chain(doubts(&observed, &curve, last_measured)).collect(),
        ..observed.peak.summary(&curve, &["private", "shared", "files"])
    };
    let is_whole = !observed.has_ended && !observed.was_interrupted;
    Ok((Curves::new(Some(summary), vec![curve]), is_whole))
}

fn unsteadiness(observed: &Observed) -> Option<String> {
    let [least, most] = observed.resident;
    let how = if most - least > STEADY_BYTES.max((STEADY_SHARE * most as f64) as u64) {
        format!("it had between {} and {} resident", bytes(least), bytes(most))
    } else {
        let (least, most) = observed.sets.unsteadiness()?;
        let [less, more] = [least, most].map(|reading| bytes(reading.pages as u64 * PAGE));
        format!("in {} it used {less} at one time and {more} at another", duration(most.seconds))
    };
    Some(format!(
        "It was too unsteady for that to be trusted: {how}. Watch it longer, or let upager start it."
    ))
}

fn doubts(observed: &Observed, curve: &Curve, last_measured: u64) -> impl Iterator<Item = String> {
    let (answer, seconds) = (curve.answer.size.frames, duration(observed.seconds));
    let measured = bytes(last_measured * PAGE);
    let doubts = [
        observed.has_ended.then(|| format!("It ended after {seconds}.")),
        observed.was_interrupted.then(|| format!("Interrupted after {seconds}.")),
        (answer > last_measured + 1 && answer * 50 > last_measured * 51).then(|| {
            format!("Above {measured} the curve is a guess; a longer --duration reaches further.")
        }),
        (answer * PAGE < TLB_REACH && curve.pages * PAGE > TLB_REACH).then(|| {
            "A few MiB that are in constant use can go unseen; and memory that it left alone meanwhile may be needed later.".into()
        }),
        (observed.refused > 0).then(|| format!("Left out, as not yours: {}.", count(observed.refused as u64, "descendant"))),
        (observed.overlap as f64 > 0.5 * (curve.pages * PAGE) as f64 && observed.overlap > TLB_REACH).then(|| {
            format!("Its {} processes share much, and the bits do not tell who used the same page, so this may be too high.", observed.processes)
        }),
    ];
    doubts.into_iter().flatten()
}
