//! A run under Linux's own reclaim as a result.

use super::live::{Live, NEVER_WARM, Setting};
use super::{Entry, JobEntry};
use crate::address::PAGE;
use crate::experiment::kernel::{NAME, Outcome};
use crate::memory::Counts;
use crate::pager::Figures;
use crate::report::text::{duration, grouped, size};

const DIFFERENCES: [&str; 2] = [
    "the kernel also counts file pages and the main stack, and charges them and its page tables \
     to the cap",
    "the kernel reads ahead, and counts a touch of such a page as a minor fault, as it does a \
     first touch; refaults are its major faults",
];

pub(crate) fn entry(outcome: &Outcome) -> Entry {
    let Outcome { tally, seconds, .. } = *outcome;
    let counts = Counts {
        first_touches: tally.faults.saturating_sub(tally.major_faults),
        refaults: tally.major_faults,
        evictions: tally.reclaimed,
        writebacks: tally.swapped_out,
        peak_resident: outcome.peak_frames.unwrap_or(0),
        ..Counts::default()
    };
    let (faults, frames) = (counts.faults(), outcome.frames as u64);
    let notes = [
        (!tally.swapping_is_own, "this kernel counts swapping only for the whole machine"),
        (tally.stalled_microseconds.is_none(), "this kernel does not count the time stalled"),
        (outcome.peak_frames.is_none(), "this kernel does not record the peak"),
        (!outcome.is_warm, NEVER_WARM),
    ];
    let live = Live {
        setting: Setting { mode: "cgroup".into(), store: "swap".into(), ..Setting::default() },
        figures: Figures {
            store_reads: tally.swapped_in,
            stalled_seconds: tally.stalled_microseconds.unwrap_or(0) as f64 / 1e6,
            ..Figures::default()
        },
        ran_out_of_time: outcome.ran_out_of_time,
        notes: notes.iter().filter(|(holds, _)| *holds).map(|&(_, note)| note.into()).collect(),
        ..Live::here(faults, seconds)
    };
    let job = JobEntry {
        name: outcome.name.clone(),
        exit_code: Some(outcome.ending.exit_code()),
        faults,
        frames,
        counts,
        ..JobEntry::default()
    };
    Entry {
        policy: NAME.into(),
        frames,
        allocation: "global".into(),
        sampler: Some(NAME.into()),
        exact: false,
        inexact_because: DIFFERENCES.map(String::from).into(),
        faults,
        counts,
        overdraft: counts.peak_resident.saturating_sub(frames),
        seconds,
        live: Some(live),
        jobs: vec![job],
        ..Entry::stamped()
    }
}

/// The summary's rows: a label, a value and a remark.
pub(crate) fn rows(entry: &Entry, live: &Live) -> Vec<(&'static str, String, String)> {
    let (counts, figures) = (&entry.counts, &live.figures);
    let (minor, major) = (grouped(counts.first_touches), grouped(counts.refaults));
    let cap = format!("{} ({} frames)", size(entry.frames * PAGE), grouped(entry.frames));
    let mut rows = vec![
        ("policy", NAME.into(), format!("the reclaim of Linux {}; not exact", live.kernel)),
        ("faults", grouped(entry.faults), format!("{minor} minor, {major} major")),
        ("write-backs", grouped(counts.writebacks), {
            format!("to swap, in {} evictions", grouped(counts.evictions))
        }),
        ("store reads", grouped(figures.store_reads), "from swap, with its read-ahead".into()),
        ("resident", size(counts.peak_resident * PAGE), format!("at the peak; the cap is {cap}")),
    ];
    if figures.stalled_seconds > 0.0 {
        rows.push(("stalled", duration(figures.stalled_seconds), "in reclaim and on swap".into()));
    }
    rows
}
