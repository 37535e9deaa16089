//! The sentences that say how much memory is enough, and what that answer rests on.

use super::memory;
use super::table::{amount, slowdown, span};
use crate::model::curve::{Curve, Method, Size};
use crate::report::limit::spread;
use crate::report::simulated::reading;
use crate::result::curves::Summary;
use crate::result::limit::Kinds;
use crate::result::text::{count, decimal, duration, grouped, size};

const NOTABLE_BYTES: u64 = 8 << 20;

/// The answer for the first policy, in sentences of which the first can stand alone, and then one
/// sentence for each other policy.
pub(in crate::report) fn answer(curves: &[&Curve], summary: Option<&Summary>) -> Vec<String> {
    let curve = curves[0];
    let (name, policy, target) = (&curve.name, &curve.policy, &curve.answer.target);
    let enough = enough(curve, summary);
    let beside = summary.and_then(|it| outside(it, curve.bytes(enough[0]))).unwrap_or_default();
    let (needed, whole) = (needed(curve, enough), whole(curve, summary));
    let is_too_small = summary.is_some_and(|summary| summary.is_too_small);
    let name = if summary.is_some() { format!("With swap, {name}") } else { name.clone() };
    let slowed = slowdown(curve, &curve.answer.size).filter(|_| summary.is_some());
    let slowed = slowed.map(|it| format!(", at a slowdown of about {it}")).unwrap_or_default();
    let mut sentences = vec![if is_too_small {
        format!(
            "{name} needs {needed}{beside}. That is too small to sample; `upager curve` counts it exactly."
        )
    } else if curve.answer.is_out_of_reach {
        format!("{name} misses {target} with {policy}, even in all of {whole}{beside}.")
    } else {
        format!("{name} needs {needed} of {whole}{beside}, for {target} with {policy}{slowed}.")
    }];
    if let Some(summary) = summary.filter(|summary| !summary.is_limit) {
        sentences.extend(summary.warnings.clone());
        sentences.extend(spread(summary).map(|it| it + "."));
    }
    let own_cost = cost(curve, &curve.answer.size).filter(|_| !curve.is_estimated());
    sentences.extend(own_cost.map(|cost| format!("That costs {cost}.")));
    sentences.extend(curve.answer.half.filter(|_| !is_too_small).map(|half| {
        let least = memory(curve, curve.seen_from.unwrap_or(1));
        match cost(curve, &half) {
            Some(cost) => format!("Half of that, {}, would cost {cost}.", room(curve, half.frames)),
            None => format!(
                "There is no estimate for half of that, since sizes below {least} were not seen."
            ),
        }
    }));
    sentences.extend(summary.map(kinds).or_else(|| unpaged(curve)));
    sentences
        .extend(curves[1..].iter().filter(|_| !is_too_small).map(|it| other_policy(it, summary)));
    sentences
}

/// The frames that meet the target, and their interval.
pub(in crate::report) fn enough(curve: &Curve, summary: Option<&Summary>) -> [u64; 3] {
    match summary {
        Some(it) if it.is_too_small => [it.frames, it.low, it.high],
        Some(it) => it.within_limit(curve.enough()),
        None => curve.enough(),
    }
}

fn other_policy(curve: &Curve, summary: Option<&Summary>) -> String {
    let policy = match curve.policy.as_str() {
        "min" => "An ideal policy that knows the future (Belady's MIN)".into(),
        name => format!("The policy {name}"),
    };
    match curve.answer.is_out_of_reach {
        true => format!("{policy} misses the target even with all the memory."),
        false => format!("{policy} would need {}.", needed(curve, enough(curve, summary))),
    }
}

/// A count is exact to the frame, and an estimate is not.
fn room(curve: &Curve, frames: u64) -> String {
    match curve.is_estimated() {
        true => memory(curve, frames),
        false => format!("{} ({})", count(frames, "frame"), memory(curve, frames)),
    }
}

fn needed(curve: &Curve, [frames, low, high]: [u64; 3]) -> String {
    let text = |frames| room(curve, frames);
    match low {
        0 if high <= frames => format!("at most {}", text(frames)),
        0 => format!("{} (at most {})", text(frames), text(high)),
        _ if low == high => text(frames),
        _ if curve.answer.is_range => format!("between {} and {}", text(low), text(high)),
        _ => {
            let (low, high) = (text(low), text(high));
            let unit = &high[high.len() - " MiB".len()..];
            format!("{} ({} to {high})", text(frames), low.trim_end_matches(unit))
        }
    }
}

/// The memory of which the answer is a part.
fn whole(curve: &Curve, summary: Option<&Summary>) -> String {
    let all = memory(curve, curve.pages);
    match summary {
        Some(it) if it.covers_all() => format!("its resident {all}"),
        Some(it) if !counts_more(curve, it) && curve.bytes(it.frames) <= it.covered_peak() => {
            let kinds = if it.has_covered("shared") { "private and shared" } else { "private" };
            format!("its {kinds} peak of {}", size(it.covered_peak()))
        }
        _ if curve.is_estimated() => format!("its peak of {all}"),
        _ => format!("its {}", count(curve.pages, "page")),
    }
}

fn cost(curve: &Curve, at: &Size) -> Option<String> {
    let noun = if at.refaults? == 1 { "refault" } else { "refaults" };
    let mut text = format!("{} {noun}", amount(curve, at.refaults?));
    text.extend(curve.times.is_steady.then_some(" a second"));
    let ends = at.low.zip(at.high).map(Into::into).or(at.bounds);
    text.extend(ends.map(|ends| format!(" ({})", span(curve, ends))));
    let about = if curve.is_estimated() { "about " } else { "" };
    text.extend(slowdown(curve, at).map(|factor| format!(" and a slowdown of {about}{factor}")));
    Some(text)
}

/// Says so if much of a recorded program's memory is not in its curve.
fn unpaged(curve: &Curve) -> Option<String> {
    let answer = curve.bytes(curve.answer.size.frames);
    let bytes = curve.unpaged_bytes.filter(|&bytes| is_notable(bytes, answer))?;
    Some(format!(
        "The curve covers only private memory. Beside that, {} of mapped files, shared memory and \
         main stacks was resident; `upager size --swap` names them.",
        size(bytes)
    ))
}

/// Whether `outside` bytes that the curve does not cover matter beside an answer of `answer` bytes.
fn is_notable(outside: u64, answer: u64) -> bool {
    outside >= NOTABLE_BYTES && outside >= answer / 4
}

/// The words that keep the answer from being taken for all that the program needs.
fn outside(summary: &Summary, answer: u64) -> Option<String> {
    let Kinds { shared, files, .. } = summary.footprint.peak;
    let shared = if summary.has_covered("shared") { 0 } else { shared };
    let parts = [(shared, "shared memory"), (files, "mapped files")].into_iter();
    let parts = parts.filter(|&(bytes, _)| is_notable(bytes, answer) && !summary.covers_all());
    let parts = Vec::from_iter(parts.map(|(bytes, kind)| format!("{} of {kind}", size(bytes))));
    (!parts.is_empty()).then(|| format!(", plus up to {}", parts.join(" and ")))
}

fn kinds(summary: &Summary) -> String {
    let Kinds { private, shared, files, .. } = summary.footprint.peak;
    let mut text = format!(
        "The peak is {} private, {} shared and {} of mapped files; {}.",
        size(private),
        size(shared),
        size(files),
        if summary.covers_all() {
            "the curve covers all three"
        } else if summary.has_covered("shared") {
            "the curve covers the private and the shared"
        } else {
            "the curve covers only the private"
        }
    );
    let mappings = summary.footprint.mappings.iter().map(|mapping| {
        format!(
            "{} ({}, of which {} resident)",
            mapping.name,
            size(mapping.mapped),
            size(mapping.resident)
        )
    });
    if !summary.footprint.mappings.is_empty() {
        text += &format!(" It maps {}.", Vec::from_iter(mappings).join(", "));
    }
    text
}

/// Whether a cap would count far more pages than the kernel holds.
fn counts_more(curve: &Curve, summary: &Summary) -> bool {
    let (counted, held) = (curve.bytes(curve.pages) as f64, summary.covered_peak() as f64);
    counted > 1.1 * held + (1 << 20) as f64
}

/// How the curves were made, and what they leave out.
pub(in crate::report) fn notes(curves: &[&Curve], summary: Option<&Summary>) -> Vec<String> {
    let curve = curves[0];
    let mut notes = Vec::from_iter(method(curve, summary.is_some()));
    notes.push(assumptions(curve));
    if let Some(summary) = summary.filter(|summary| !summary.covers_all()) {
        let counted = curve.bytes(curve.pages);
        let unpaged = summary.covered_peak().saturating_sub(counted);
        if counts_more(curve, summary) {
            notes.push(
                "The curve counts more pages than Linux held, such as those that were only read."
                    .into(),
            );
        } else if is_notable(unpaged, counted) {
            notes.push(format!("About {} of that peak is not in the curve, such as main stacks and written pages of files.", size(unpaged)));
        }
        if !summary.has_covered("shared") && is_notable(summary.footprint.peak.shared, counted) {
            notes.push("--include shared puts the shared memory in the curve.".into());
        }
    }
    let metric = summary.and_then(|summary| summary.metric);
    notes.extend(metric.map(|it| format!("The metric was {it} while the program was watched.")));
    let read_as = curve.read_as.as_ref().filter(|_| curve.is_estimated());
    notes.extend(read_as.map(|it| format!("The trace has {}.", reading(it))));
    // The first reason of an estimate is that it is one, which has been said.
    let reasons =
        curves.iter().flat_map(|it| it.inexact_because.iter().skip(it.is_estimated().into()));
    let reasons = std::collections::BTreeSet::from_iter(reasons);
    notes.extend(reasons.into_iter().map(|why| format!("Not exact: {why}.")));
    notes.retain(|note| !note.is_empty());
    notes
}

fn method(curve: &Curve, is_program: bool) -> Option<String> {
    let unseen = format!("Sizes below {} were not seen", memory(curve, curve.seen_from?));
    Some(match curve.method {
        Method::Miniature { one_in: 1, window: 0, .. } => {
            "All pages fit in the sample; the curve is drawn between the sizes simulated.".into()
        }
        Method::Miniature { one_in, sampled_pages, window } => {
            let could_see_more = is_program && window > 12 * one_in;
            let remedy = if could_see_more { "; a higher --overhead reaches further" } else { "" };
            let (pages, one_in) = (count(sampled_pages, "page"), grouped(one_in));
            format!("Estimated from {pages}, one in {one_in}. {unseen}{remedy}.")
        }
        Method::WorkingSet => {
            let seconds = duration(curve.times.seconds);
            format!("Estimated from the kernel's referenced bits, over {seconds}. {unseen}.")
        }
        _ => format!("{unseen}, since the window of the recording hid them."),
    })
}

/// What a fault is taken to cost.
fn assumptions(curve: &Curve) -> String {
    if !curve.is_estimated() {
        let references = format!("as much as {} references", decimal(curve.locality.fault_cost));
        let cost = format!(
            "a fault costs {}",
            curve.locality.fault_cost_as_given.as_ref().unwrap_or(&references)
        );
        return match curve.locality.is_untimed {
            true => format!(
                "Space-time assumes that {cost}. For slowdowns, give --run-time or use `upager size --swap`."
            ),
            false => format!("Space-time and slowdowns assume that {cost}."),
        };
    }
    let Some(costs) = curve.times.costs else { return String::new() };
    let mut note = format!("Slowdowns assume {} per refault", duration(costs.refault));
    if costs.writeback > 0.0 {
        note += &format!(" and {} per write-back, as measured here", duration(costs.writeback));
    }
    note += &format!(", on top of the program's own {}.", duration(curve.times.seconds));
    if costs.soft_fault > 0.0 && !curve.times.is_steady {
        let added = duration(curve.first_touches as f64 * costs.soft_fault);
        note += &format!(" Under `upager run`, the first touches add another {added}.");
    }
    note
}
