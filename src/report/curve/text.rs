//! The curves of one trace, for a person: a drawing, a table each, and the answer last.

use super::{Curve, Method, Size, anomalies, plot, reasons, steps, unpaged};
use crate::report::table::Table;
use crate::report::text::{count, grouped, printable, size};

/// How much of the characteristic vector is printed.
const VECTOR_SHOWN: usize = 16;
const ANOMALIES_SHOWN: usize = 3;

/// `fault_cost` says in words what a refault is taken to cost.
pub(crate) fn render(curves: &[Curve], fault_cost: &str) -> String {
    let Some(first) = curves.first() else { return String::new() };
    let read_as = first.read_as.as_ref().map(|reading| {
        format!(", {}, read as {}", count(reading.writes, "write"), printable(&reading.format))
    });
    let mut parts = vec![format!(
        "{}: {} to {} ({}){}\n",
        printable(&first.name),
        count(first.references, "reference"),
        count(first.pages, "page"),
        memory(first, first.pages),
        read_as.unwrap_or_default(),
    )];
    parts.extend(plot::faults_by_frames(curves));
    parts.extend(curves.iter().map(details));
    if !first.steps.is_empty() {
        parts.push(steps::phases(first));
    }
    parts.push(working_set(first));
    let mut notes =
        String::from_iter(reasons(curves).iter().map(|why| format!("Not exact: {why}.\n")));
    notes += &match first.is_untimed {
        true => format!(
            "Space-time takes a fault to cost {fault_cost}. For slowdowns, give --run-time or use `upager size`.\n"
        ),
        false => format!("Space-time and slowdown take a fault to cost {fault_cost}.\n"),
    };
    parts.push(notes);
    parts.push(curves.iter().map(answer).chain(unpaged(first).map(|note| note + "\n")).collect());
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
    text.extend(anomalies(curve).take(ANOMALIES_SHOWN).map(|it| printable(&it.to_string()) + "\n"));
    if let Some(more @ 1..) = curve.anomalies.len().checked_sub(ANOMALIES_SHOWN) {
        text += &format!("It does so at {} too.\n", count(more as u64, "other size"));
    }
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
        .numbers("window's bounds", rows().map(|row| bounds(row).unwrap_or_default()))
        .numbers("lifetime", rows().map(|row| rounded(row.lifetime)))
        .numbers("space-time", rows().map(|row| format!("{:.2e}", row.space_time)))
        .numbers("slowdown", rows().map(|row| slowdown(curve, row).unwrap_or_default()))
        .numbers("k-phases", rows().map(|row| row.phases.map(grouped).unwrap_or_default()));
    table.text()
}

pub(in crate::report) fn bounds(at: &Size) -> Option<String> {
    at.bounds.map(|[least, most]| format!("{} to {}", grouped(least), grouped(most)))
}

fn slowdown(curve: &Curve, at: &Size) -> Option<String> {
    (!curve.is_untimed).then(|| format!("{}x", rounded(at.slowdown)))
}

fn rounded(value: f64) -> String {
    if value < 100.0 { format!("{value:.2}") } else { grouped(value.round() as u64) }
}

fn working_set(curve: &Curve) -> String {
    let set = if curve.steps.is_empty() { curve.telling_working_set() } else { &curve.working_set };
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
        let bounds = bounds(at).map(|bounds| format!(" ({bounds})"));
        let slowdown = slowdown(curve, at).map(|factor| format!(" and a slowdown of {factor}"));
        count(at.refaults, "refault") + &bounds.unwrap_or_default() + &slowdown.unwrap_or_default()
    };
    let (policy, answer) = (printable(&curve.policy), &curve.answer);
    let enough = &answer.size;
    let (size, target) = (sized(enough), &answer.target);
    let mut text = match curve.seen_from == Some(enough.frames) {
        _ if answer.is_out_of_reach => format!("{policy} misses {target}, even with {size}."),
        true => {
            format!("{policy} needs at most {size} for {target}; the window hid all smaller sizes.")
        }
        false => format!("{policy} needs {size} for {target}."),
    };
    text += &format!("\n  That costs {}.", cost(enough));
    if let Some(half) = &answer.half {
        text += &format!("\n  Half of it, {}, would cost {}.", sized(half), cost(half));
    }
    text + "\n"
}
