//! The curves of one trace, for a person: a drawing, a table each, and the answer last.

use super::{Curve, Method, Size, plot, steps};
use crate::report::table::Table;
use crate::report::text::{count, grouped, printable, size};

/// How much of the characteristic vector is printed.
const VECTOR_SHOWN: usize = 16;

/// `fault_cost` says in words what a refault is taken to cost.
pub(crate) fn render(curves: &[Curve], fault_cost: &str) -> String {
    let Some(first) = curves.first() else { return String::new() };
    let mut parts = vec![format!(
        "{}: {} to {} ({})\n",
        printable(&first.name),
        count(first.references, "reference"),
        count(first.pages, "page"),
        memory(first, first.pages),
    )];
    parts.extend(plot::faults_by_frames(curves));
    parts.extend(curves.iter().map(details));
    if !first.steps.is_empty() {
        parts.push(steps::phases(first));
    }
    parts.push(working_set(first));
    parts.push(format!("Space-time and slowdown take a fault to cost {fault_cost}.\n"));
    parts.push(curves.iter().map(answer).collect());
    parts.join("\n")
}

fn memory(curve: &Curve, frames: u64) -> String {
    size(frames.saturating_mul(curve.page_size))
}

fn details(curve: &Curve) -> String {
    let method = match curve.method {
        Method::Stack => "every size, in one pass",
        Method::Sweep => "simulated at every size",
        Method::Sample => "simulated at some sizes; knees and the answer may lie between them",
    };
    let mut text = format!("{} ({method})\n", printable(&curve.policy));
    for why in &curve.inexact_because {
        text += &format!("Not exact: {why}.\n");
    }
    if !curve.steps.is_empty() {
        text += &steps::stacks(&curve.steps);
    }
    text += &table(curve);
    let inner: Vec<_> = curve.inner_knees.iter().map(|&frames| grouped(frames)).collect();
    let inner = if inner.is_empty() { "none".into() } else { inner.join("; ") };
    text += &format!(
        "Knee at {}. Inner knees: {inner}. Least space-time at {}.\n",
        count(curve.knee, "frame"),
        grouped(curve.least_space_time)
    );
    let vector = &curve.characteristic_vector;
    if !vector.is_empty() {
        let shown: Vec<_> = vector.iter().take(VECTOR_SHOWN).map(u64::to_string).collect();
        let rest = if vector.len() > VECTOR_SHOWN { ", …" } else { "" };
        text += &format!("Characteristic vector: ({}{rest})\n", shown.join(", "));
    }
    text
}

fn table(curve: &Curve) -> String {
    let rows = || curve.sizes.iter();
    let table = Table::default()
        .numbers("frames", rows().map(|row| grouped(row.frames)))
        .numbers("memory", rows().map(|row| memory(curve, row.frames)))
        .numbers("faults", rows().map(|row| grouped(row.faults)))
        .numbers("refaults", rows().map(|row| grouped(row.refaults)))
        .numbers("lifetime", rows().map(|row| rounded(row.lifetime)))
        .numbers("space-time", rows().map(|row| format!("{:.2e}", row.space_time)))
        .numbers("slowdown", rows().map(|row| format!("{}x", rounded(row.slowdown))))
        .numbers("k-phases", rows().map(|row| row.phases.map(grouped).unwrap_or_default()));
    table.text()
}

fn rounded(value: f64) -> String {
    if value < 100.0 { format!("{value:.2}") } else { grouped(value.round() as u64) }
}

fn working_set(curve: &Curve) -> String {
    let set = &curve.working_set;
    let sizes: Vec<_> = set.samples.iter().map(|sample| sample.pages).collect();
    format!(
        "Working set of the last {}: {} pages on average, {} at most\n  {}\n{}",
        count(set.delta, "reference"),
        rounded(set.mean),
        grouped(set.peak),
        plot::sparkline(&sizes),
        steps::working_sets(&curve.steps),
    )
}

fn answer(curve: &Curve) -> String {
    let sized = |at: &Size| format!("{} ({})", count(at.frames, "frame"), memory(curve, at.frames));
    let cost = |at: &Size| {
        format!("{} and a slowdown of {}x", count(at.refaults, "refault"), rounded(at.slowdown))
    };
    let (policy, answer) = (printable(&curve.policy), &curve.answer);
    let enough = &answer.size;
    let mut text = format!(
        "{policy} needs {} for {}.\n  That costs {}.",
        sized(enough),
        answer.target,
        cost(enough)
    );
    if let Some(half) = &answer.half {
        text += &format!("\n  Half of it, {}, would cost {}.", sized(half), cost(half));
    }
    text + "\n"
}
