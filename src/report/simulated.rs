//! What `sim` prints.

use super::table::{Table, of_means, of_results, reasons};
use crate::model::trace::{About, Reading};
use crate::result::Entry;
use crate::result::findings::Findings;
use crate::result::text::{count, printable, tenths};

/// `12 references, 5 pages, 3 writes, read as ids`.
pub(crate) fn reading(reading: &Reading) -> String {
    let Reading { format, references, writes, pages } = reading;
    let counts = [count(*references, "reference"), count(*pages, "page"), count(*writes, "write")];
    format!("{}, read as {}", counts.join(", "), printable(format))
}

/// What `sim` prints for the results of one trace, on a terminal of `width` columns.
pub(crate) fn of_trace(entries: &[Entry], findings: &Findings, width: usize) -> String {
    let Some(first) = entries.first() else { return String::new() };
    let name = first.subject();
    let read_as = first.simulated.read_as.clone().unwrap_or_default();
    let mut text = format!("{}: {}", printable(&name), reading(&read_as));
    if let Some(counted) = first.references.filter(|&counted| counted < read_as.references) {
        text += &format!("; counts cover the last {}", count(counted, "reference"));
    }
    if let Some(repeat) = &first.repeat {
        text += &format!("; mean and 95% interval of {} runs", repeat.runs.len());
    }
    text += "\n\n";
    text.extend(
        entries.iter().filter(|e| !e.steps.is_empty()).map(|e| super::steps::text(e, width)),
    );
    let marks = entries.iter().map(|entry| if entry.exact { "" } else { "inexact" }.to_owned());
    let cells = |value: fn(&Entry) -> Option<f64>, unit: &'static str| {
        entries
            .iter()
            .map(move |it| value(it).map(|value| tenths(value) + unit).unwrap_or_default())
    };
    let nanoseconds = |entry: &Entry| Some(entry.simulated.effective_access_seconds? * 1e9);
    text += &of_results(Table::default(), entries)
        .numbers("mean resident", cells(|entry| entry.mean_resident, ""))
        .numbers("effective access", cells(nanoseconds, " ns"))
        .words("", marks)
        .text();
    let anomalies = findings.anomalies.iter().filter(|anomaly| anomaly.trace == name);
    let notes: Vec<String> =
        reasons(entries).into_iter().chain(anomalies.map(ToString::to_string)).collect();
    if !notes.is_empty() {
        text.push('\n');
    }
    text + &notes.iter().map(|note| printable(note) + "\n").collect::<String>()
}

/// What `sim` prints above the results of traces that ran as jobs.
pub(crate) fn of_jobs(traces: &[About]) -> String {
    let line = |it: &About| format!("{}: {}\n", printable(&it.name), reading(&it.reading()));
    traces.iter().map(line).collect::<String>() + "\n"
}

/// What `sim` prints after several traces.
pub(crate) fn of_all_traces(findings: &Findings) -> Option<String> {
    let traces = findings.means.first()?.traces;
    Some(format!("Mean of {traces} traces\n\n{}", of_means(&findings.means).text()))
}
