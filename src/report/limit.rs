//! The limit that a job needs, in the words and the table that the terminal and the page share.

use std::collections::BTreeMap;

use super::table::Table;
use crate::result::curves::{Check, Confirmed, Summary};
use crate::result::limit::{Footprint, Kinds, ProcessPeak, Runtime};
use crate::result::text::{count, duration, grouped, printable, shortened, size, sparkline};

const MIB: u64 = 1 << 20;
/// Docker refuses a lower limit.
const LEAST_IN_DOCKER: u64 = 6;
const BARS: usize = 32;
const MOST_PROCESSES: usize = 8;
const WIDEST_COMMAND: usize = 60;

/// In whole MiB, as it is typed.
pub(super) fn mebibytes(limit: u64) -> String {
    format!("{} MiB", grouped(limit.div_ceil(MIB)))
}

pub(super) fn headline(summary: &Summary) -> String {
    let Footprint { limit, unseen, .. } = &summary.footprint;
    let at_least = if unseen.is_empty() { "" } else { "at least " };
    match summary.is_limit {
        true => format!("{} needs a limit of {at_least}{}", summary.name, mebibytes(*limit)),
        false => format!("Without swap, it needs a limit of {at_least}{}", mebibytes(*limit)),
    }
}

pub(super) fn text(summary: &Summary) -> String {
    let mut lines = vec![headline(summary)];
    lines.extend(rows(summary).iter().map(|(label, text)| format!("  {label:<11} {text}")));
    lines.extend(warnings(summary).map(|warning| format!("  {warning}")));
    let text = String::from_iter(lines.iter().map(|line| printable(line) + "\n"));
    match processes(&summary.footprint).filter(|_| summary.is_limit) {
        Some(table) => format!("{text}\n{}", table.text()),
        None => text,
    }
}

/// The warnings about a limit. Those about an answer with swap stand beside that answer.
pub(super) fn warnings(summary: &Summary) -> impl Iterator<Item = String> {
    summary.warnings.iter().filter(|_| summary.is_limit).cloned()
}

/// What there is to say of the limit, with a label for each line.
pub(super) fn rows(summary: &Summary) -> Vec<(&'static str, String)> {
    let footprint = &summary.footprint;
    let mib = footprint.limit.div_ceil(MIB);
    let docker = mib.max(LEAST_IN_DOCKER);
    let usage = format!("docker --memory {docker}m, Kubernetes {mib}Mi, Slurm --mem={mib}M");
    let rows = [
        ("use it as", Some(usage)),
        ("peak", Some(peak(footprint))),
        ("over time", over_time(footprint)),
        ("unused", unused(footprint).filter(|_| summary.is_limit)),
        ("tmpfs", tmpfs(footprint)),
        ("heap", heap(footprint)),
        ("runs", spread(summary).filter(|_| summary.is_limit)),
        ("not seen", unseen(footprint)),
    ];
    rows.into_iter().filter_map(|(label, text)| Some((label, text?))).collect()
}

/// `a`, `a and b`, `a, b and c`.
fn listed(items: &[String]) -> String {
    match items {
        [others @ .., last] if !others.is_empty() => format!("{} and {last}", others.join(", ")),
        _ => items.concat(),
    }
}

fn peak(footprint: &Footprint) -> String {
    let moment = footprint.at_peak();
    let Kinds { private, shared, files, kernel } = moment.kinds;
    let others =
        [(shared, "shared"), (kernel, "in the kernel")].into_iter().filter(|it| it.0 >= MIB);
    let parts = [(private, "private")].into_iter().chain(others);
    let parts = Vec::from_iter(parts.map(|(bytes, kind)| format!("{} {kind}", size(bytes))));
    let (at, length) = (duration(moment.seconds), duration(footprint.seconds));
    let files = (files >= MIB).then(|| format!("; {} of files were in use", size(files)));
    format!("{}, {at} into {length}{}", listed(&parts), files.unwrap_or_default())
}

/// Each bar is the most in its part of the run.
fn over_time(footprint: &Footprint) -> Option<String> {
    let bars = Some(footprint.timeline.len().min(BARS)).filter(|&bars| bars >= BARS / 4)?;
    let mut heights = vec![None; bars];
    for moment in &footprint.timeline {
        let bar = ((moment.seconds / footprint.seconds * bars as f64) as usize).min(bars - 1);
        heights[bar] = heights[bar].max(Some(moment.kinds.total() >> 10));
    }
    let filled = heights.into_iter().scan(0, |last, height| {
        *last = height.unwrap_or(*last);
        Some(*last)
    });
    Some(sparkline(&Vec::from_iter(filled), bars))
}

fn unused(footprint: &Footprint) -> Option<String> {
    let Footprint { cold, cold_seconds, limit, .. } = *footprint;
    (cold >= (4 * MIB).max(limit / 10) && cold_seconds >= 0.1).then(|| {
        format!(
            "{} of it, for {} or more. With swap it may need less: see `upager size --swap`",
            size(cold),
            duration(cold_seconds)
        )
    })
}

fn tmpfs(footprint: &Footprint) -> Option<String> {
    let grown = footprint.tmpfs.iter().filter(|&(_, &bytes)| bytes >= MIB);
    let grown =
        Vec::from_iter(grown.map(|(path, &bytes)| format!("{path} grew by {}", size(bytes))));
    let why = "Files there take memory, so that is counted, whoever wrote them";
    (!grown.is_empty()).then(|| format!("{}. {why}", listed(&grown)))
}

fn heap(footprint: &Footprint) -> Option<String> {
    let is_large = |process: &&ProcessPeak| process.peak >= footprint.limit / 5;
    let (name, setting) =
        match footprint.processes.iter().filter(is_large).find_map(|it| it.runtime)? {
            Runtime::Jvm => ("A JVM's", "-Xmx, by default a quarter of the memory or of the limit"),
            Runtime::Node => {
                ("Node's", "--max-old-space-size, which by default follows the memory")
            }
            Runtime::Go => ("A Go program's", "what GOGC and GOMEMLIMIT allow, whatever its limit"),
        };
    Some(format!("{name} heap may grow to {setting}. With a lower setting it may need less"))
}

pub(super) fn spread(summary: &Summary) -> Option<String> {
    let (least, runs) = (summary.runs.iter().min()?, summary.runs.len() as u64);
    let least = least.saturating_mul(summary.footprint.page_size());
    let text = if summary.is_limit { mebibytes } else { size };
    Some(format!(
        "This is the largest of {}; the smallest needed {}",
        count(runs, "run"),
        text(least)
    ))
}

fn unseen(footprint: &Footprint) -> Option<String> {
    let why = "which this user may not read in full, as with a setuid program. Run upager as root";
    (!footprint.unseen.is_empty()).then(|| format!("{}, {why}", listed(&footprint.unseen)))
}

/// `None` for a job of one process.
pub(super) fn processes(footprint: &Footprint) -> Option<Table> {
    let is_telling = |process: &&ProcessPeak| process.peak >= MIB.max(footprint.limit / 100);
    let all = footprint.processes.iter().filter(is_telling);
    let mut shown = Vec::from_iter(all.take(MOST_PROCESSES));
    shown.sort_by_key(|process| std::cmp::Reverse((process.at_peak, process.peak)));
    let cells = |cell: fn(&ProcessPeak) -> String| shown.iter().map(move |process| cell(process));
    (footprint.processes.len() > 1 && !shown.is_empty()).then(|| {
        Table::default()
            .numbers("pid", cells(|it| it.pid.to_string()))
            .numbers(
                "at the peak",
                cells(|it| if it.at_peak > 0 { size(it.at_peak) } else { "-".into() }),
            )
            .numbers("its own peak", cells(|it| size(it.peak)))
            .words("command", cells(|it| shortened(&it.command, WIDEST_COMMAND)))
    })
}

pub(crate) fn confirmation(summary: &Summary, run: &Confirmed) -> String {
    let (limit, peak) = (mebibytes(summary.footprint.limit), size(run.peak.unwrap_or(0)));
    let [first, second] = [summary.footprint.seconds, run.seconds].map(duration);
    match run.by {
        Check::Cgroup => format!(
            "Confirmed: it ran in a cgroup of {limit} without swap, in {second} against {first}.\n"
        ),
        _ => format!(
            "A second run stayed below {limit}, with a peak of {peak}. It ran with no limit, since no cgroup could be made here.\n"
        ),
    }
}

/// What has changed since `baseline`: the answer, each kind of memory, and each program.
pub(crate) fn against(baseline: &Summary, now: &Summary) -> String {
    let parts = |summary: &Summary| {
        let Kinds { private, shared, files, kernel } = summary.footprint.at_peak().kinds;
        let mut programs = BTreeMap::<String, u64>::new();
        for process in &summary.footprint.processes {
            let sum = programs.entry(process.program().into()).or_default();
            *sum = sum.saturating_add(process.at_peak);
        }
        ([private, shared, files, kernel], programs)
    };
    let [(old_kinds, old), (new_kinds, new)] = [baseline, now].map(parts);
    let names = ["private", "shared", "files in use", "kernel"].map(String::from);
    let kinds = names.into_iter().zip(old_kinds.into_iter().zip(new_kinds));
    let of =
        |programs: &BTreeMap<String, u64>, name: &String| programs.get(name).copied().unwrap_or(0);
    let programs = old.keys().chain(new.keys().filter(|name| !old.contains_key(*name)));
    let programs =
        programs.map(|name| (format!("process {name}"), (of(&old, name), of(&new, name))));
    // The files of a release that gave no limit have no timeline either.
    let changed = kinds
        .chain(programs)
        .filter(|(_, (old, new))| old.abs_diff(*new) >= MIB && baseline.footprint.limit > 0);
    let answer = if now.is_limit { "limit" } else { "with swap" };
    let rows = [(answer.into(), (baseline.answer(), now.answer()))].into_iter().chain(changed);
    let rows = Vec::from_iter(rows);
    let change = |&(old, new): &(u64, u64)| match old.abs_diff(new) {
        0 => "none".into(),
        bytes => format!("{}{}", if new > old { "+" } else { "-" }, size(bytes)),
    };
    Table::default()
        .words("", rows.iter().map(|row| row.0.clone()))
        .numbers("baseline", rows.iter().map(|row| size(row.1.0)))
        .numbers("now", rows.iter().map(|row| size(row.1.1)))
        .numbers("change", rows.iter().map(|row| change(&row.1)))
        .text()
}
