//! What a counted curve shows before its answer: a drawing, each policy's table, the working set.

use super::table::{rounded, table};
use super::{memory, plot, steps};
use crate::model::curve::{Curve, Locality, Method};
use crate::result::findings::Anomaly;
use crate::result::text::{count, grouped, printable, sparkline};

/// How much of the characteristic vector is printed.
const VECTOR_SHOWN: usize = 16;
const ANOMALIES_SHOWN: usize = 3;

pub(super) fn text(curves: &[&Curve]) -> String {
    let first = curves[0];
    let read_as = first.read_as.as_ref().map(|reading| {
        format!(", {}, read as {}", count(reading.writes, "write"), printable(&reading.format))
    });
    let mut parts = vec![format!(
        "{}: {} to {} ({}){}\n",
        printable(&first.name),
        count(first.references.unwrap_or(0), "reference"),
        count(first.pages, "page"),
        memory(first, first.pages),
        read_as.unwrap_or_default(),
    )];
    parts.extend(plot::faults_by_frames(curves));
    parts.extend(curves.iter().copied().map(details));
    parts.extend((!first.locality.steps.is_empty()).then(|| steps::phases(first)));
    parts.push(working_set(&first.locality));
    parts.join("\n")
}

fn details(curve: &Curve) -> String {
    let Locality { steps, inner_knees, anomalies, characteristic_vector: vector, .. } =
        &curve.locality;
    let method = match curve.method {
        Method::Stack => "every size, in one pass",
        Method::Sweep => "simulated at every size",
        _ => "simulated at some sizes; knees and the answer may lie between them",
    };
    let mut text = format!("{} ({method})\n", printable(&curve.policy));
    text.extend((!steps.is_empty()).then(|| steps::stacks(steps)));
    text += &table(&[curve]).text();
    let inner = Vec::from_iter(inner_knees.iter().map(|&frames| grouped(frames)));
    let inner = if inner.is_empty() { "none".into() } else { inner.join("; ") };
    text += &format!(
        "Knee at {}. Inner knees: {inner}. Least space-time at {}.\n",
        count(curve.knee.unwrap_or(1), "frame"),
        grouped(curve.locality.least_space_time)
    );
    let shown = Anomaly::in_curve(curve).take(ANOMALIES_SHOWN);
    text.extend(shown.map(|anomaly| printable(&anomaly.to_string()) + "\n"));
    if let Some(more @ 1..) = anomalies.len().checked_sub(ANOMALIES_SHOWN) {
        text += &format!("The anomaly also shows at {}.\n", count(more as u64, "other size"));
    }
    if !vector.is_empty() {
        let shown = Vec::from_iter(vector.iter().take(VECTOR_SHOWN).map(u64::to_string));
        let rest = if vector.len() > VECTOR_SHOWN { ", …" } else { "" };
        text += &format!("Characteristic vector: ({}{rest})\n", shown.join(", "));
    }
    text
}

fn working_set(locality: &Locality) -> String {
    let set = if locality.steps.is_empty() {
        locality.telling_working_set()
    } else {
        &locality.working_set
    };
    let sizes: Vec<_> = set.samples.iter().map(|sample| sample.pages).collect();
    format!(
        "Working set of the last {}: {} pages on average, {} at most\n  {}\n{}",
        count(set.delta, "reference"),
        rounded(set.mean),
        grouped(set.peak),
        sparkline(&sizes, plot::COLUMNS),
        steps::working_sets(&locality.steps),
    )
}
