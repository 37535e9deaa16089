//! A run under Linux's own reclaim as a result.

use super::live::{add_outcome, here};
use crate::experiment::limiter::kernel::Usage;
use crate::experiment::supervisor::Outcome;
use crate::model::frames::Counts;
use crate::result::figures::{Figures, Live, Setting};
use crate::result::text::size;
use crate::result::{Entry, JobEntry, KERNEL};

const DIFFERENCES: [&str; 2] = [
    "the kernel also counts file pages and the main stack, and charges them and its page tables \
     to the cap",
    "the kernel reads ahead, and counts a touch of such a page as a minor fault, as it does a \
     first touch; refaults are its major faults",
];

pub(crate) fn entry(name: String, frames: usize, outcome: &Outcome<Usage>) -> Entry {
    let (Usage { counters, peak_frames, lower_limit }, seconds) = (outcome.report, outcome.seconds);
    let counts = Counts {
        first_touches: counters.faults.saturating_sub(counters.major_faults),
        refaults: counters.major_faults,
        evictions: counters.reclaimed,
        writebacks: counters.swapped_out,
        peak_resident: peak_frames.unwrap_or(0),
        ..Counts::default()
    };
    let (faults, frames) = (counts.faults(), frames as u64);
    let notes = [
        (
            !counters.swapping_is_own,
            "this kernel counts swapping to a device only for the whole machine",
        ),
        (counters.stalled_microseconds.is_none(), "this kernel does not count the time stalled"),
        (peak_frames.is_none(), "this kernel does not record the peak"),
    ];
    let notes = notes.iter().filter(|(holds, _)| *holds).map(|&(_, note)| note.to_owned());
    let limited = lower_limit.map(|bytes| {
        format!(
            "upager's own cgroup allows only {}, so the program had less than the cap",
            size(bytes)
        )
    });
    let live = Live {
        setting: Setting { mode: "cgroup".into(), store: "swap".into(), ..Setting::default() },
        figures: Figures {
            store_reads: counters.swapped_in,
            stalled_seconds: counters.stalled_microseconds.unwrap_or(0) as f64 / 1e6,
            ..Figures::default()
        },
        notes: notes.chain(limited).collect(),
        ..here(faults, seconds)
    };
    let job = JobEntry { name, faults, frames, counts, ..JobEntry::default() };
    let mut entry = Entry {
        policy: KERNEL.into(),
        frames,
        allocation: "global".into(),
        sampler: Some(KERNEL.into()),
        exact: false,
        inexact_because: DIFFERENCES.map(String::from).into(),
        faults,
        counts,
        overdraft: counts.peak_resident.saturating_sub(frames),
        seconds,
        live: Some(live),
        jobs: vec![job],
        ..super::stamped()
    };
    add_outcome(&mut entry, outcome);
    entry
}
