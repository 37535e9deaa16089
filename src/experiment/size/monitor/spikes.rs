//! The memory that a process had between two looks, or between the last look and its end.
//!
//! The kernel keeps each process's highest resident size, as `VmHWM` while it lives and as
//! `ru_maxrss` for whoever reaps it. Neither tells the kind of memory. So they are believed only as
//! far as the process has taken faults enough to make private pages of that size.

use nix::unistd::Pid;

use super::family::Family;
use super::history::{Share, Snapshot};
use super::process::{Process, Resident};
use crate::linux::sys::procfs;
use crate::linux::sys::ptrace::Usage;
use crate::machine::address::PAGE;
use crate::result::limit::Kinds;

/// The kernel's counts of resident pages are off by about this much.
const ROUNDING: u64 = 512 << 10;
/// A growth that was seen is taken to have gone on unseen for up to this many times as much.
const MOST_CONTINUED: u64 = 8;

/// The process that has been largest so far, and the job at that look.
struct Largest {
    share: Share,
    job: Snapshot,
    now: Resident,
    before: Resident,
}

pub(super) struct Spikes {
    largest: Option<Largest>,
    /// The bytes of all huge pages that faults on this machine had got, when last asked.
    huge: u64,
}

/// Memory of the kind that has just grown fastest. The few pages of code that a program maps as it
/// starts say nothing of a large spike, which is then taken to be private.
fn more_of_the_same(before: Resident, now: Resident, bytes: u64) -> Kinds {
    let growth = |of: fn(Resident) -> u64| of(now).saturating_sub(of(before));
    let private = growth(|it| it.anonymous).max(2 * ROUNDING).max(bytes / MOST_CONTINUED);
    match (growth(|it| it.shared), growth(|it| it.files)) {
        (shared, _) if shared > private => Kinds { shared: bytes, ..Kinds::default() },
        (_, files) if files > private && before.exists() => Kinds::default(),
        _ => Kinds { private: bytes, ..Kinds::default() },
    }
}

impl Snapshot {
    fn add(&mut self, share: Share, more: Kinds) {
        self.kinds = self.kinds.zip(more, u64::saturating_add);
        if self.shares.iter().all(|it| it.id != share.id) {
            self.shares.push(Share { bytes: 0, whole: 0, ..share });
        }
        for it in self.shares.iter_mut().filter(|it| it.id == share.id) {
            (it.bytes, it.whole) = (it.bytes + more.total(), it.whole + more.total());
        }
    }
}

fn unmeasured(process: &Process) -> Share {
    let (id, command, runtime) = (process.id, process.command.clone(), process.runtime);
    Share { id, command, runtime, bytes: 0, whole: 0 }
}

impl Spikes {
    pub fn new() -> Self {
        Self { largest: None, huge: procfs::huge_faults_of_machine() }
    }

    /// Cuts `bytes` down to what the faults can have brought in: `faulted` bytes, and any huge pages.
    fn possible(&mut self, bytes: u64, faulted: u64) -> u64 {
        if bytes <= faulted {
            return bytes;
        }
        let before = std::mem::replace(&mut self.huge, procfs::huge_faults_of_machine());
        bytes.min(faulted + self.huge.saturating_sub(before))
    }

    /// The job at its highest between the looks `before` and `now`, if that was higher than both.
    pub fn between(
        &mut self,
        family: &Family,
        before: &Snapshot,
        now: &Snapshot,
    ) -> Option<Snapshot> {
        let mut spike = None;
        for process in family.processes.values() {
            let mut more = self.missed(process);
            // Pages that came back from the pager are counted already.
            more.private = more.private.saturating_sub(before.with_pager);
            if more.total() > 0 {
                spike.get_or_insert_with(|| before.clone()).add(unmeasured(process), more);
            }
        }
        let highest = family.living().max_by_key(|process| process.now.high_water);
        if let Some(it) = highest
            && self.largest.as_ref().is_none_or(|known| it.now.high_water > known.now.high_water)
        {
            let job = spike.as_ref().unwrap_or(now).clone();
            self.largest =
                Some(Largest { share: unmeasured(it), job, now: it.now, before: it.before[0] });
        }
        spike
    }

    fn missed(&mut self, process: &Process) -> Kinds {
        let ([before, earlier], now) = (process.before, process.now);
        if process.has_just_ended() {
            // Of our own children, `at_reaping` will learn the truth. Any other is taken to have
            // gone on growing for half the time between two looks.
            let is_ours = process.parent() == Pid::this() || !earlier.exists();
            let growth = if is_ours { 0 } else { before.rss().saturating_sub(earlier.rss()) };
            return more_of_the_same(earlier, before, growth / 2);
        }
        if now.high_water <= before.high_water.max(now.rss()) + ROUNDING {
            return Kinds::default();
        }
        let others = (now.rss() - now.anonymous).max(before.rss() - before.anonymous);
        let more = now.high_water.saturating_sub(others + before.anonymous);
        more_of_the_same(earlier, before, self.possible(more, process.faulted))
    }

    /// `usage` covers a child of ours and all that it has reaped. If one of those was larger than
    /// any that was seen, this is the job as it must have been then.
    pub fn at_reaping(&mut self, child: Share, usage: &Usage) -> Option<Snapshot> {
        let (now, before) = self.largest.as_ref().map(|it| (it.now, it.before)).unwrap_or_default();
        let more = usage.most_resident.checked_sub(now.high_water + 1)?;
        let more = self.possible(more, (usage.minor_faults * *PAGE).saturating_sub(now.anonymous));
        let largest = self.largest.as_ref().map(|it| (it.share.clone(), it.job.clone()));
        let (share, mut job) = largest.unwrap_or((child, Snapshot::default()));
        job.add(share, more_of_the_same(before, now, more));
        Some(job)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MIB: u64 = 1 << 20;

    #[test]
    fn only_a_growth_of_like_size_tells_the_kind_of_a_spike() {
        let before = Resident { size: MIB, ..Resident::default() };
        let private = Kinds { private: 96 * MIB, ..Kinds::default() };
        let shared = Kinds { shared: 96 * MIB, ..Kinds::default() };
        let spike = |now| more_of_the_same(before, now, 96 * MIB);
        assert!(spike(Resident { files: 2 * MIB, ..before }) == private);
        assert!(spike(Resident { shared: 2 * MIB, ..before }) == private);
        assert!(spike(Resident { files: 20 * MIB, ..before }) == Kinds::default());
        assert!(spike(Resident { shared: 20 * MIB, ..before }) == shared);
    }
}
