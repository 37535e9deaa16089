//! Results as CSV: a row for each run, and for each job where there are several.

use std::io::Write;

use serde_json::{Map, Value, json};

use crate::model::curve::Curve;
use crate::result::Entry;
use crate::result::curves::Curves;
use crate::result::text::printable;

/// Fields of the JSON, by their names there. Files have them all, so that they can be joined; but
/// that of a comparison has only those that it fills.
const COLUMNS: &str = "name policy frames allocation sampler exact faults first_touches refaults \
    soft_faults evictions writebacks peak_resident overdraft references pages hit_rate \
    optimal_faults ratio_to_optimal seconds seed faults_mean faults_ci95 exit_code jobs demand \
    throughput fairness cpu_use thrashing job job_frames suspensions priority time time_alone slowdown \
    mode window store_reads unpaged_bytes stalled_seconds forced_grants faults_per_second \
    latency_p50_us latency_p99_us projected_seconds optimal_is_lower_bound same_output \
    effective_access_seconds mean_resident wired_frames metric metric_alone load_seconds \
    refaults_per_second compression_ratio prefetch pages_fetched pages_used accuracy coverage";
/// A comparison starts with these, which tell its runs apart.
const KEYS: &str = "name policy prefetch frames bytes share round";
/// These would say the same in every row of a comparison, or repeat what other rows say.
const UNTIDY: [&str; 4] = ["allocation", "jobs", "faults_mean", "faults_ci95"];
/// What a row of a job, or of a later run, has in common with its result.
const SETTINGS: &str = "name policy prefetch frames allocation sampler exact jobs";

type Row = Map<String, Value>;

pub(crate) fn write_results(entries: &[Entry], sink: &mut dyn Write) -> anyhow::Result<()> {
    write_rows(COLUMNS, entries.iter().flat_map(rows), sink)
}

/// A row for each run of a comparison, with no column that is empty.
pub(crate) fn write_runs(entries: &[Entry], sink: &mut dyn Write) -> anyhow::Result<()> {
    let runs = entries.iter().flat_map(|entry| {
        let bytes = entry.cap_in_bytes();
        (1..).zip(rows(entry)).map(move |(round, row): (u32, Row)| {
            row_of([row.into(), json!({"bytes": bytes, "share": entry.share, "round": round})])
        })
    });
    let runs = Vec::from_iter(runs);
    let keys = Vec::from_iter(KEYS.split_whitespace());
    let figures =
        COLUMNS.split_whitespace().filter(|it| !keys.contains(it) && !UNTIDY.contains(it));
    let is_filled = |&column: &&str| runs.iter().any(|row| !cell(row.get(column)).is_empty());
    let columns = Vec::from_iter(keys.iter().copied().chain(figures).filter(is_filled)).join(" ");
    write_rows(&columns, runs.into_iter(), sink)
}

/// A row for each point of the curves or, where there is no curve, for each moment of the timeline.
pub(crate) fn write_curves(all: &Curves, sink: &mut dyn Write) -> anyhow::Result<()> {
    let curves = &all.curves;
    if let Some(summary) = all.size.as_ref().filter(|_| curves.is_empty()) {
        let shared = json!({"name": summary.name, "limit": summary.footprint.limit});
        let rows = summary.footprint.timeline.iter().map(|it| row_of([shared.clone(), json!(it)]));
        return write_rows("name seconds private shared files kernel limit", rows, sink);
    }
    let rows = curves.iter().flat_map(|curve| {
        let Curve { name, policy, references, pages, exact, .. } = curve;
        let shared = json!({
            "name": name, "policy": policy, "references": references, "pages": pages, "exact": exact,
        });
        curve.measured().map(move |size| row_of([shared.clone(), json!(size)]))
    });
    let own = match curves.iter().any(Curve::is_estimated) {
        true => "low high writebacks refaults_per_second",
        false => "lifetime space_time",
    };
    let columns =
        format!("name policy frames faults refaults {own} slowdown references pages exact");
    write_rows(&columns, rows, sink)
}

fn write_rows(
    columns: &str,
    rows: impl Iterator<Item = Row>,
    sink: &mut dyn Write,
) -> anyhow::Result<()> {
    // The I/O error is unwrapped, so that a broken pipe is still recognised.
    let cause = |error: csv::Error| match error.into_kind() {
        csv::ErrorKind::Io(error) => error,
        other => std::io::Error::other(format!("{other:?}")),
    };
    let columns: Vec<&str> = columns.split_whitespace().collect();
    let mut writer = csv::Writer::from_writer(sink);
    writer.write_record(&columns).map_err(cause)?;
    for row in rows {
        writer.write_record(columns.iter().map(|&column| cell(row.get(column)))).map_err(cause)?;
    }
    Ok(writer.flush()?)
}

fn row_of(parts: impl IntoIterator<Item = Value>) -> Row {
    let objects = parts.into_iter().filter_map(|part| match part {
        Value::Object(fields) => Some(fields),
        _ => None,
    });
    objects.flatten().collect()
}

fn rows(entry: &Entry) -> Vec<Row> {
    let mut whole = entry.fields();
    whole.extend(row_of([json!({"name": entry.subject(), "jobs": entry.jobs.len()})]));
    let pick = |columns: &str| -> Value {
        columns.split_whitespace().filter_map(|key| Some((key, whole.get(key)?.clone()))).collect()
    };
    let settings = pick(SETTINGS);
    let mut rows = vec![whole.clone()];
    if let Some(repeat) = &entry.repeat {
        let shared = pick("mode references pages time_alone metric_alone");
        // The optimum may have been found by another policy's run.
        let optimum = pick("optimal_faults optimal_is_lower_bound");
        let runs = repeat.runs.iter().map(|run| {
            let per = |total: Option<u64>| total.map(|total| run.faults as f64 / total as f64);
            let derived = json!({
                "hit_rate": per(entry.references).map(|misses| 1.0 - misses),
                "ratio_to_optimal": per(entry.optimal_faults),
                "faults_mean": repeat.faults.mean,
                "faults_ci95": repeat.faults.ci95,
            });
            row_of([settings.clone(), json!(run), shared.clone(), optimum.clone(), derived])
        });
        rows = runs.collect();
    }
    if entry.jobs.len() > 1 {
        rows.extend(entry.jobs.iter().map(|job| {
            row_of([
                json!(job),
                json!({"job": job.name, "job_frames": job.frames}),
                settings.clone(),
            ])
        }));
    }
    rows
}

/// A spreadsheet would run text that starts like a formula, unless an apostrophe goes first.
fn cell(value: Option<&Value>) -> String {
    match value {
        None | Some(Value::Null) => String::new(),
        Some(Value::String(text)) if text.trim_start().starts_with(['=', '+', '-', '@']) => {
            format!("'{}", printable(text))
        }
        Some(Value::String(text)) => printable(text),
        Some(other) => other.to_string(),
    }
}
