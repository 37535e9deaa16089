//! What is remembered of a run: its peak, a timeline, and its largest processes. None of it grows
//! with the length of the run.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::Arc;

use nix::unistd::Pid;

use crate::result::limit::{Footprint, Kinds, Moment, ProcessPeak, Runtime};

/// When the timeline has this many moments, each two become one.
const MOST_MOMENTS: usize = 240;
const FIRST_STEP: f64 = 0.002;
/// How many processes a moment names, and how many a result does.
const NAMED_IN_MOMENT: usize = 6;
const NAMED_IN_RESULT: usize = 50;
/// Memory is called unused if it was left alone for this share of the run.
const COLD_SHARE: f64 = 0.25;

/// A process's part in the job's memory.
#[derive(Clone)]
pub(super) struct Share {
    pub id: Pid,
    pub command: Arc<str>,
    pub runtime: Option<Runtime>,
    pub bytes: u64,
    /// Its bytes, with all that it has in common with other processes.
    pub whole: u64,
}

/// The job at one look.
#[derive(Clone, Default)]
pub(super) struct Snapshot {
    pub seconds: f64,
    pub kinds: Kinds,
    pub shares: Vec<Share>,
    /// The private bytes that a pager held.
    pub with_pager: u64,
}

#[derive(Default)]
pub(super) struct History {
    pub peak: Snapshot,
    /// The most of each kind.
    pub most: Kinds,
    /// The highest moment in each step of time, by the number of that step.
    timeline: BTreeMap<u64, Moment>,
    doublings: u32,
    /// Each process when it was largest.
    largest: BTreeMap<Pid, Share>,
    /// So many bytes were unused for so many seconds. No entry exceeds another in both.
    unused: Vec<(u64, f64)>,
}

impl History {
    pub fn record(&mut self, now: &Snapshot) {
        self.most = self.most.max(now.kinds);
        if now.kinds.total() > self.peak.kinds.total() {
            self.peak = now.clone();
        }
        for share in &now.shares {
            let known = self.largest.entry(share.id).or_insert_with(|| share.clone());
            if share.whole >= known.whole {
                *known = share.clone();
            }
        }
        if self.largest.len() > now.shares.len() + 4 * NAMED_IN_RESULT {
            let mut sizes = Vec::from_iter(self.largest.values().map(|it| (it.whole, it.id)));
            sizes.sort_unstable_by_key(|&size| Reverse(size));
            let mut kept =
                Vec::from_iter(self.peak.shares.iter().chain(&now.shares).map(|it| it.id));
            kept.extend(sizes.iter().take(NAMED_IN_RESULT).map(|it| it.1));
            kept.sort_unstable();
            self.largest.retain(|id, _| kept.binary_search(id).is_ok());
        }
        let mut shares = Vec::from_iter(&now.shares);
        shares.sort_by_key(|share| Reverse(share.bytes));
        let named = shares.iter().take(NAMED_IN_MOMENT).map(|it| (it.id.as_raw(), it.bytes));
        self.place(Moment { seconds: now.seconds, kinds: now.kinds, processes: named.collect() });
        while self.step_of(now.seconds) >= MOST_MOMENTS as u64 {
            self.doublings += 1;
            std::mem::take(&mut self.timeline).into_values().for_each(|moment| self.place(moment));
        }
    }

    fn step_of(&self, seconds: f64) -> u64 {
        (seconds / FIRST_STEP) as u64 >> self.doublings
    }

    /// Each step keeps its highest moment.
    fn place(&mut self, moment: Moment) {
        let step = self.step_of(moment.seconds);
        if self.timeline.get(&step).is_none_or(|it| moment.kinds.total() > it.kinds.total()) {
            self.timeline.insert(step, moment);
        }
    }

    pub fn note_unused(&mut self, bytes: u64, seconds: f64) {
        if self.unused.iter().all(|it| bytes > it.0 || seconds > it.1) {
            self.unused.retain(|it| it.0 > bytes || it.1 > seconds);
            self.unused.push((bytes, seconds));
        }
    }

    /// The result for a run that has lasted so many `seconds`.
    pub fn footprint(&self, seconds: f64) -> Footprint {
        let at_peak = BTreeMap::from_iter(self.peak.shares.iter().map(|it| (it.id, it)));
        let mut processes = Vec::from_iter(self.largest.values().map(|share| {
            let then = at_peak.get(&share.id);
            ProcessPeak {
                pid: share.id.as_raw(),
                command: share.command.to_string(),
                peak: share.whole,
                at_peak: then.map_or(0, |it| it.bytes),
                runtime: share.runtime.or(then.and_then(|it| it.runtime)),
            }
        }));
        processes.sort_by_key(|it| Reverse((it.at_peak.max(it.peak / 2), it.peak)));
        processes.truncate(NAMED_IN_RESULT);
        let long_unused = self.unused.iter().filter(|it| it.1 >= COLD_SHARE * seconds);
        let most_unused = long_unused.clone().map(|it| it.0).max().unwrap_or(0);
        // Nearly as much memory for a longer time says more.
        let nearly_most = long_unused.filter(|it| it.0 >= most_unused - most_unused / 50);
        let (cold, cold_seconds) = nearly_most.min_by_key(|it| it.0).copied().unwrap_or_default();
        let peak = self.peak.kinds;
        Footprint {
            limit: peak.limit(),
            peak: self.most,
            hot_files: peak.files,
            cold: cold.min(peak.private + peak.shared),
            cold_seconds,
            seconds,
            timeline: self.timeline.values().cloned().collect(),
            processes,
            ..Footprint::default()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_run_of_many_processes_stays_small_and_keeps_its_peak() {
        let mut history = History::default();
        for look in 0..20_000 {
            let private = if look == 12_345 { 1 << 30 } else { 1000 + look % 77 };
            let id = Pid::from_raw(look as i32);
            let (command, runtime) = ("cc".into(), None);
            history.record(&Snapshot {
                seconds: look as f64 * 0.03,
                kinds: Kinds { private, ..Kinds::default() },
                shares: vec![Share { id, command, runtime, bytes: private, whole: private }],
                with_pager: 0,
            });
            assert!(history.timeline.len() <= MOST_MOMENTS && history.largest.len() <= 300);
        }
        let found = history.footprint(600.0);
        let top = found.at_peak();
        assert_eq!((top.kinds.private, top.seconds), (1 << 30, 12_345.0 * 0.03));
        assert_eq!((found.processes[0].pid, found.processes[0].at_peak), (12_345, 1 << 30));
    }

    #[test]
    fn memory_is_unused_only_if_it_lay_so_for_a_quarter_of_the_run() {
        let mut history = History::default();
        history.record(&Snapshot {
            kinds: Kinds { private: 900, ..Kinds::default() },
            ..Snapshot::default()
        });
        [(800, 1.0), (500, 3.0), (100, 2.5), (10, 9.0)]
            .into_iter()
            .for_each(|it| history.note_unused(it.0, it.1));
        let found = history.footprint(10.0);
        assert_eq!((found.cold, found.cold_seconds), (500, 3.0));
    }
}
