//! The job's private memory, with each page counted once.
//!
//! After a fork, the parent and the child both show every page as their own. So each process has
//! an *inherited* part that it does not count, and all of those parts lie in one *pool*. A census
//! measures them. Between two, a fault that made no process grow may have copied such a page.

use std::collections::BTreeMap;

use nix::unistd::Pid;

use super::family::Family;
use super::process::Process;
use super::smaps;
use crate::machine::address::PAGE;

/// A process with more faults than this is no child of `vfork`, which only prepares for an exec.
const MOST_BEFORE_EXEC: u64 = 256;
/// Fewer faults than make up so many bytes do not tell how many of them copy a page.
const TELLING: u64 = 1 << 20;

/// What is known of one process's private memory, in bytes.
#[derive(Clone, Copy, Default)]
struct Account {
    inherited: u64,
    lazily_freed: u64,
    /// The faults since the last census that did not make it grow, and what was inherited then.
    unexplained: u64,
    inherited_before: u64,
    /// The share of such faults that copied a page, in the time before that census.
    copy_rate: f64,
}

#[derive(Default)]
pub(super) struct PrivateMemory {
    accounts: BTreeMap<Pid, Account>,
    pool: u64,
    /// By how many bytes the total may have gone wrong since the last census.
    pub doubt: u64,
}

/// A child of `vfork` runs in its parent's memory, and shows the same figures. So does the task with
/// which a sanitizer looks for leaks. A child of `fork` starts with no page of any file.
fn is_twin(process: &Process, family: &Family) -> bool {
    let is_like = |parent: &Process| {
        let [own, parents] = [process.now, parent.now];
        let is_young = process.stat.minflt < MOST_BEFORE_EXEC;
        is_young && own.files.abs_diff(parents.files) <= parents.files / 32
            || own.files >= TELLING && (own.files, own.size) == (parents.files, parents.size)
    };
    process.is_fork() && family.processes.get(&process.parent()).is_some_and(is_like)
}

impl PrivateMemory {
    /// Follows forks, exits and copied pages. Call it after each refresh of `family`.
    pub fn update(&mut self, family: &Family) {
        self.accounts.retain(|id, account| {
            let stays = family.processes.get(id).is_some_and(|it| it.now.exists() && !it.is_new);
            self.doubt += if stays { 0 } else { account.inherited };
            stays
        });
        let mut forks = Vec::new();
        for process in family.living() {
            match self.accounts.get_mut(&process.id) {
                Some(account) => self.doubt += account.follow(process),
                None if is_twin(process, family) => {}
                None if process.is_fork() => forks.push(process),
                None => _ = self.accounts.insert(process.id, Account::default()),
            }
        }
        forks.into_iter().for_each(|child| self.on_fork(child, family));
        self.settle();
    }

    fn on_fork(&mut self, child: &Process, family: &Family) {
        let own = child.stat.minflt * *PAGE;
        let inherited = child.now.private().saturating_sub(own);
        let mut account = Account::inheriting(inherited);
        if let Some(parent) = self.accounts.get_mut(&child.parent()) {
            account.lazily_freed = parent.lazily_freed;
            let all = family.processes[&child.parent()].now.private();
            let passed_on = inherited.min(all).saturating_sub(parent.inherited);
            parent.copy_rate = if parent.inherited == 0 { 1.0 } else { parent.copy_rate };
            parent.inherited += passed_on;
            parent.inherited_before += passed_on;
            self.pool += passed_on;
        }
        self.doubt += own.min(child.now.private());
        self.accounts.insert(child.id, account);
    }

    /// Each page of the pool belongs to some process, and each inherited page is in the pool. What
    /// only one process inherits is its own.
    fn settle(&mut self) {
        let inherited = self.accounts.values().map(|account| account.inherited);
        let (most, sum) = (inherited.clone().max().unwrap_or(0), inherited.sum());
        self.pool = self.pool.clamp(most, sum);
        if most == sum {
            self.pool = 0;
            self.accounts.values_mut().for_each(|account| account.inherited = 0);
        }
    }

    /// Whether the process has memory of its own.
    pub fn counts(&self, process: Pid) -> bool {
        self.accounts.contains_key(&process)
    }

    pub fn correct(&mut self, census: &[(Pid, smaps::Private)]) {
        (self.pool, self.doubt) = (census.iter().map(|(_, it)| it.inherited_share).sum(), 0);
        for (id, found) in census {
            let Some(account) = self.accounts.get_mut(id) else { continue };
            let copied = account.inherited_before.saturating_sub(found.inherited);
            let copy_rate = match account.unexplained {
                ..TELLING => account.copy_rate,
                faulted => (copied as f64 / faulted as f64).min(1.0),
            };
            let lazily_freed = found.lazily_freed;
            *account = Account { lazily_freed, copy_rate, ..Account::inheriting(found.inherited) };
        }
    }

    /// The bytes that only a census can show to have been written again.
    pub fn lazily_freed(&self) -> u64 {
        self.accounts.values().map(|account| account.lazily_freed).sum()
    }

    pub fn lazily_freed_by(&self, process: Pid) -> u64 {
        self.accounts.get(&process).map_or(0, |account| account.lazily_freed)
    }

    /// The part of each process in the total.
    pub fn shares<'a>(&self, family: &'a Family) -> impl Iterator<Item = (&'a Process, u64)> {
        let inherited = self.accounts.values().map(|account| account.inherited).sum::<u64>();
        let pooled = (self.pool as f64 / inherited.max(1) as f64).min(1.0);
        self.accounts.iter().map(move |(id, account)| {
            let process = &family.processes[id];
            let held = process.now.private().saturating_sub(account.lazily_freed);
            let inherited = account.inherited.min(held);
            (process, held - inherited + (inherited as f64 * pooled) as u64)
        })
    }
}

impl Account {
    fn inheriting(inherited: u64) -> Self {
        Self { inherited, inherited_before: inherited, copy_rate: 1.0, ..Self::default() }
    }

    /// Returns the bytes that are a guess.
    fn follow(&mut self, process: &Process) -> u64 {
        let (before, now) = (process.before[0], process.now);
        let unexplained = process.faulted.saturating_sub(now.rss().saturating_sub(before.rss()));
        let guess = unexplained.min(self.inherited);
        let copied = (unexplained as f64 * self.copy_rate) as u64;
        self.unexplained += guess;
        self.inherited = self.inherited.saturating_sub(copied).min(now.private());
        let freed = before.private().saturating_sub(now.private());
        self.lazily_freed = self.lazily_freed.saturating_sub(freed);
        guess
    }
}
