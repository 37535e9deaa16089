//! Watches a job from outside, through `/proc`, to learn the memory limit that it needs.
//!
//! A *look* reads the kernel's running counts of each process, every few milliseconds. A *census*
//! reads every mapping, which tells what the counts cannot: the pages that processes have in
//! common, those that the kernel may take back, and those that are in use. It is slow, so it is
//! taken when the answer depends on it, and within a budget but for a few times in a run.

mod budget;
mod census;
mod clearing;
mod family;
mod files;
mod history;
mod private;
mod process;
mod shared;
mod smaps;
mod spikes;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use budget::{Budget, own_time};
pub(super) use census::Census;
use census::LargeObjects;
use clearing::{Clearings, Reason};
use family::Family;
pub(crate) use family::Members;
use files::FilesInUse;
use history::{History, Share, Snapshot};
use nix::unistd::Pid;
use private::PrivateMemory;
pub(super) use process::has_ended;
use shared::SharedMemory;
use spikes::Spikes;

use crate::linux::pager::Pager;
use crate::linux::sys::ptrace::Usage;
use crate::linux::sys::spawn::raise_descriptor_limit;
use crate::machine::address::PAGE;
use crate::result::limit::{Footprint, Kinds};

/// The time between two looks, while memory changes and while it does not.
const BUSY_PERIOD: Duration = Duration::from_millis(2);
const QUIET_PERIOD: Duration = Duration::from_millis(5);
/// The least time between two censuses, and between two that are only taken to keep up.
const CENSUS_GAPS: [Duration; 2] = [Duration::from_millis(4), Duration::from_millis(20)];
/// Memory has changed enough for a census by an eighth, and by at least so many bytes.
const STEP: u64 = 4 << 20;
const MOST_UNSEEN: usize = 10;

pub(crate) struct Monitor {
    started: Instant,
    family: Family,
    private: PrivateMemory,
    shared: SharedMemory,
    files: FilesInUse,
    spikes: Spikes,
    history: History,
    clearings: Clearings,
    /// The shared memory that was used in this epoch, before the last clearing of its bits.
    shared_used: u64,
    last_look: Snapshot,
    last_census: Option<Census>,
    next_look: Instant,
    looks: Budget,
    censuses: Budget,
    large_objects: LargeObjects,
    unseen: BTreeSet<String>,
    /// For a process that was running already, the caller clears the bits.
    is_running_already: bool,
    /// `/proc` lacks the pages that a pager has hidden, and shows the copies that it has made.
    pager: Option<Arc<Pager>>,
}

impl Monitor {
    pub fn new(members: Members) -> Self {
        raise_descriptor_limit();
        let is_running_already = matches!(members, Members::Below(_));
        Self {
            shared: SharedMemory::new(is_running_already),
            spikes: Spikes::new(),
            family: Family::new(members),
            private: PrivateMemory::default(),
            files: FilesInUse::default(),
            history: History::default(),
            clearings: Clearings::new(),
            shared_used: 0,
            last_look: Snapshot::default(),
            last_census: None,
            started: Instant::now(),
            next_look: Instant::now(),
            looks: Budget::new(0.025, Duration::from_millis(10)),
            censuses: Budget::new(0.02, Duration::from_millis(30)),
            large_objects: LargeObjects::default(),
            unseen: BTreeSet::new(),
            is_running_already,
            pager: None,
        }
    }

    /// For a job whose tracer announces its processes.
    pub fn under(pager: Arc<Pager>) -> Self {
        Self { pager: Some(pager), ..Self::new(Members::Announced) }
    }

    /// The job's first process, which upager has forked and which has yet to exec.
    pub fn launched(&mut self, process: Pid) {
        self.family.launched = Some(process);
        self.family.add(process);
    }

    pub fn announce(&mut self, process: Pid) {
        self.family.add(process);
    }

    /// Looks if that is due, and returns when it is due next.
    pub fn poll(&mut self) -> Instant {
        if self.next_look <= Instant::now() {
            self.look(false);
        }
        self.next_look
    }

    /// Looks at once if the budget allows, for a tracer that has stopped a process before it frees
    /// memory.
    pub fn before_freeing(&mut self) {
        if self.looks.has_any() {
            self.look(true);
        }
    }

    fn look(&mut self, wants_census: bool) {
        let mut now = self.read_counts();
        let clearing = self.clearings.due().filter(|_| !self.is_running_already);
        let may_be_at_peak = self.may_be_at_peak(&now);
        let is_urgent = clearing.is_some() || may_be_at_peak;
        let is_paid_for =
            clearing == Some(Reason::FilesHaveGrown) || self.clearings.is_follow_up_due();
        let is_due = wants_census && self.censuses.has_any() || self.is_census_due(is_urgent);
        if is_paid_for || is_due || may_be_at_peak && self.is_census_overdue() {
            let census;
            (census, now) = self.count_and_correct(now);
            self.censuses.spend(if is_paid_for { Duration::ZERO } else { census.cost });
            if let Some(reason) = clearing {
                self.clear(reason);
            }
        }
        let is_busy = now.kinds != self.last_look.kinds;
        self.record(now);
        let period = if is_busy { BUSY_PERIOD } else { QUIET_PERIOD };
        self.next_look = Instant::now() + period.max(self.looks.debt());
    }

    fn record(&mut self, now: Snapshot) {
        self.history.record(&now);
        self.last_look = now;
    }

    /// Reads the running counts, and records what must have happened since the last reading.
    fn read_counts(&mut self) -> Snapshot {
        let ask_pager = || self.pager.as_ref().map(|pager| pager.miscount()).unwrap_or_default();
        // Whoever asks the pager may do some of its work, which is no cost of the look.
        let (before, began) = (ask_pager(), own_time());
        self.family.refresh();
        let (refreshing, after) = (own_time() - began, ask_pager());
        // Pages come and go meanwhile, and none may count twice.
        let (hidden, copied) = (before.hidden.min(after.hidden), before.copied.max(after.copied));
        let began = own_time();
        self.private.update(&self.family);
        self.shared.update(&self.family);
        self.clearings.update(&self.family);
        for process in self.family.living() {
            self.history.most.files = self.history.most.files.max(process.now.files);
            if process.is_hidden() && self.unseen.len() < MOST_UNSEEN {
                self.unseen.insert(process.stat.comm.clone());
            }
        }
        let now = self.snapshot(hidden * *PAGE, copied * *PAGE);
        if let Some(spike) = self.spikes.between(&self.family, &self.last_look, &now) {
            self.history.record(&spike);
        }
        self.looks.spend_routine(refreshing + (own_time() - began));
        now
    }

    fn snapshot(&self, with_pager: u64, copied_by_pager: u64) -> Snapshot {
        let sum = |of: fn(&process::Process) -> u64| self.family.living().map(of).sum::<u64>();
        let (shared, files) = (self.shared.total(), self.files.total(sum(|it| it.now.files)));
        let mut kinds = Kinds { private: with_pager, shared, files, kernel: 0 };
        let part_of_shared = (shared as f64 / sum(|it| it.now.shared).max(1) as f64).min(1.0);
        let shares = self.private.shares(&self.family).map(|(process, private)| {
            let kernel = process.kernel_memory();
            (kinds.private, kinds.kernel) = (kinds.private + private, kinds.kernel + kernel);
            let bytes = private + kernel + (process.now.shared as f64 * part_of_shared) as u64;
            let freed = self.private.lazily_freed_by(process.id);
            let held = process.now.private().saturating_sub(freed);
            let whole = bytes.max(held + kernel + process.now.shared.min(shared));
            let (id, command, runtime) = (process.id, process.command.clone(), process.runtime);
            Share { id, command, runtime, bytes, whole }
        });
        let shares = shares.collect();
        kinds.private = kinds.private.saturating_sub(copied_by_pager);
        let seconds = self.started.elapsed().as_secs_f64();
        Snapshot { seconds, kinds, shares, with_pager }
    }

    /// Whether the counts leave it open that the job is at a new peak.
    fn may_be_at_peak(&self, now: &Snapshot) -> bool {
        let (doubt, peak) =
            (self.private.doubt + self.private.lazily_freed(), self.history.peak.kinds.total());
        let has_shared_changed = self
            .last_census
            .is_some_and(|last| has_changed(last.shared_activity, self.shared.activity()));
        // No count shows that pages were given back with `MADV_FREE` since the last census.
        let may_have_freed = now.kinds.total() > peak && self.is_census_old();
        has_shared_changed
            || may_have_freed
            || doubt > STEP / 4 + peak / 100 && now.kinds.total() + doubt > peak
    }

    fn is_census_old(&self) -> bool {
        let age = CENSUS_GAPS[1].max(self.started.elapsed() / 4);
        self.last_census.is_some_and(|last| last.time.elapsed() > age)
    }

    /// Whether a census that the answer depends on is taken whatever it costs. That can happen only
    /// once while the run gets a third longer, and not while the peak keeps rising.
    fn is_census_overdue(&self) -> bool {
        let peak_has_stood =
            self.history.peak.seconds < 0.875 * self.started.elapsed().as_secs_f64();
        peak_has_stood && self.is_census_old()
    }

    fn is_census_due(&self, is_urgent: bool) -> bool {
        let Some(last) = self.last_census else { return self.family.living().next().is_some() };
        let age = last.time.elapsed();
        // More pages are seen to be in use as the time since the clearing grows.
        let is_stale = age >= CENSUS_GAPS[1].max(self.clearings.of_files.elapsed() / 4);
        let is_worthwhile = is_stale || has_changed(last.private, self.counted_private());
        age >= CENSUS_GAPS[0] && self.censuses.has_any() && is_urgent
            || age >= CENSUS_GAPS[0] && self.censuses.has_plenty() && is_worthwhile
    }

    /// The private bytes, with a page that processes share counted for each of them.
    fn counted_private(&self) -> u64 {
        self.family.living().map(|process| process.now.private()).sum()
    }

    /// Takes a census, and returns the job as it is after that. `before` is the job before it.
    fn count_and_correct(&mut self, before: Snapshot) -> (Census, Snapshot) {
        let (census, last_look) = (self.count(), std::mem::replace(&mut self.last_look, before));
        let after = self.read_counts();
        // If memory was freed meanwhile, the census came too late to correct the earlier reading.
        let before = std::mem::replace(&mut self.last_look, last_look);
        if self.counted_private() + STEP / 4 < census.private
            || after.kinds.shared < before.kinds.shared
        {
            self.history.record(&before);
        }
        (census, after)
    }

    fn clear(&mut self, reason: Reason) {
        self.files.on_clearing();
        self.shared_used += self.last_census.map_or(0, |census| census.referenced_shared);
        if reason == Reason::NewEpoch {
            self.files.end_epoch();
            self.shared_used = 0;
        }
        let cost = self.last_census.map_or(Duration::ZERO, |census| census.cost);
        self.clearings.clear(reason, &self.family, cost);
    }

    /// Takes a census now, whatever it costs.
    pub(super) fn census(&mut self) -> Census {
        let before = self.read_counts();
        let (census, now) = self.count_and_correct(before);
        self.censuses.spend(census.cost);
        self.record(now);
        census
    }

    /// Clears all referenced bits now, and returns when that was.
    pub(super) fn begin_epoch(&mut self) -> Instant {
        self.clear(Reason::NewEpoch);
        self.clearings.of_files
    }

    /// The bytes that the job has in swap, and its major faults so far.
    pub(super) fn swapping(&self) -> (u64, u64) {
        let each = self.family.living().map(|process| (process.now.swapped, process.stat.majflt));
        each.fold((0, 0), |sum, it| (sum.0 + it.0, sum.1 + it.1))
    }

    /// A child of upager has ended.
    pub fn reaped(&mut self, child: Pid, usage: &Usage) {
        let command = self.family.processes.get(&child).map(|it| it.command.clone());
        let (command, runtime) = (command.unwrap_or_default(), None);
        let share = Share { id: child, command, runtime, bytes: 0, whole: 0 };
        if let Some(spike) = self.spikes.at_reaping(share, usage) {
            self.history.record(&spike);
        }
    }

    /// What the job needs at this moment, in bytes.
    pub fn present_need(&self) -> u64 {
        self.last_look.kinds.total()
    }

    pub fn finish(&mut self) -> Footprint {
        let now = self.read_counts();
        self.record(now);
        Footprint {
            page_size: Some(*PAGE),
            mappings: self.large_objects.largest(),
            tmpfs: self.shared.grown.clone(),
            unseen: self.unseen.iter().cloned().collect(),
            ..self.history.footprint(self.last_look.seconds)
        }
    }
}

fn has_changed(before: u64, now: u64) -> bool {
    now.abs_diff(before) >= STEP.max(before / 8)
}
