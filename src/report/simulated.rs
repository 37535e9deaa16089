//! What only a simulation's result has, and what `sim` prints.

use serde::{Deserialize, Serialize};

use super::findings::Findings;
use super::result::Entry;
use super::table::{Table, of_means, of_results, reasons};
use super::text::{count, printable};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Simulated {}

/// What `sim` prints for the results of one trace, on a terminal of `width` columns.
pub(crate) fn of_trace(entries: &[Entry], findings: &Findings, width: usize) -> String {
    let Some(first) = entries.first() else { return String::new() };
    let name = first.subject();
    let mut text = format!(
        "{}: {}, {}",
        printable(&name),
        count(first.references.unwrap_or(0), "reference"),
        count(first.pages.unwrap_or(0), "page")
    );
    if let Some(repeat) = &first.repeat {
        text += &format!("; mean and 95% interval of {} runs", repeat.runs.len());
    }
    text += "\n\n";
    text.extend(
        entries.iter().filter(|e| !e.steps.is_empty()).map(|e| super::steps::text(e, width)),
    );
    let marks = entries.iter().map(|entry| if entry.exact { "" } else { "inexact" }.to_owned());
    text += &of_results(Table::default(), entries).words("", marks).text();
    let anomalies = findings.anomalies.iter().filter(|anomaly| anomaly.trace == name);
    let notes: Vec<String> =
        reasons(entries).into_iter().chain(anomalies.map(ToString::to_string)).collect();
    if !notes.is_empty() {
        text.push('\n');
    }
    text + &notes.iter().map(|note| printable(note) + "\n").collect::<String>()
}

/// What `sim` prints after several traces.
pub(crate) fn of_all_traces(findings: &Findings) -> Option<String> {
    let traces = findings.means.first()?.traces;
    Some(format!("Mean of {traces} traces\n\n{}", of_means(&findings.means).text()))
}
