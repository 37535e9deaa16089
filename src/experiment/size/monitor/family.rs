//! Finds the processes of a job without tracing them.
//!
//! Linux gives out process ids in rising order, and `/proc/loadavg` ends with the last one. So only
//! the ids since the last look need be asked for their parents.

use std::collections::BTreeMap;
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::time::{Duration, Instant};

use nix::unistd::Pid;

use super::budget::{Budget, own_time};
use super::process::Process;
use crate::experiment::supervisor::ancestry::{Offspring, descendants};

/// With more new ids than this, it is cheaper to search all of `/proc`.
const MOST_NEW: i32 = 2000;
/// All of it is searched this often in any case, since some containers show no true last id.
const SEARCH_PERIOD: Duration = Duration::from_millis(250);

/// Which processes make up the job.
pub(crate) enum Members {
    /// What this thread starts, and the orphans that it adopts.
    Started(Offspring),
    /// A running process and its descendants.
    Below(Pid),
    /// The processes that a tracer announces.
    Announced,
}

pub(super) struct Family {
    members: Members,
    pub processes: BTreeMap<Pid, Process>,
    /// The command's process is a copy of upager until its exec, and does not count before that.
    pub launched: Option<Pid>,
    loadavg: Option<File>,
    /// The last id at each of the last two looks. A process shows in `/proc` a moment after it has
    /// got its id, so each id is tried twice.
    last_ids: [i32; 2],
    next_search: Instant,
    searches: Budget,
}

impl Family {
    pub fn new(members: Members) -> Self {
        let mut family = Self {
            processes: BTreeMap::new(),
            launched: None,
            loadavg: File::open("/proc/loadavg").ok(),
            last_ids: [0; 2],
            next_search: Instant::now(),
            searches: Budget::new(0.002, Duration::ZERO),
            members,
        };
        family.last_ids = [family.last_id().unwrap_or(0); 2];
        match family.members {
            Members::Below(root) => family.add(root),
            _ => family.next_search += SEARCH_PERIOD,
        }
        family
    }

    pub fn add(&mut self, id: Pid) {
        if !self.processes.contains_key(&id) && id != Pid::this() {
            self.processes.extend(Process::open(id).map(|process| (id, process)));
        }
    }

    /// Reads every process anew. One that has gone stays for this one look.
    pub fn refresh(&mut self) {
        self.processes.retain(|_, process| !process.is_gone);
        if !matches!(self.members, Members::Announced) {
            self.discover();
        }
        self.processes.values_mut().for_each(Process::refresh);
        if let Some(first) = self.launched.and_then(|id| self.processes.get_mut(&id)) {
            match first.is_fork() {
                true => first.now = Default::default(),
                false => self.launched = None,
            }
        }
    }

    /// The processes that still have memory.
    pub fn living(&self) -> impl Iterator<Item = &Process> + Clone {
        self.processes.values().filter(|process| process.now.exists())
    }

    fn last_id(&self) -> Option<i32> {
        let mut text = [0; 128];
        let length = self.loadavg.as_ref()?.read_at(&mut text, 0).ok()?;
        str::from_utf8(&text[..length]).ok()?.split_whitespace().last()?.parse().ok()
    }

    fn discover(&mut self) {
        let (first, last) = (self.last_ids[1], self.last_id().unwrap_or(0));
        self.last_ids = [last, self.last_ids[0]];
        if !(0..MOST_NEW).contains(&(last - first)) || self.next_search <= Instant::now() {
            return self.search();
        }
        for id in (first + 1..=last).map(Pid::from_raw) {
            if !self.processes.contains_key(&id)
                && let Some(process) = Process::open(id)
                // A thread has an id too, but sends no signal at its exit.
                && process.stat.exit_signal != Some(-1)
                && self.is_member(&process)
            {
                self.processes.insert(id, process);
            }
        }
    }

    fn is_member(&self, process: &Process) -> bool {
        self.processes.contains_key(&process.parent())
            || matches!(&self.members, Members::Started(it) if it.has_child(process.id))
    }

    fn search(&mut self) {
        let started = own_time();
        let found = match &self.members {
            Members::Started(offspring) => offspring.all(),
            &Members::Below(root) if self.processes.contains_key(&root) => {
                descendants(root, |_| true)
            }
            _ => Vec::new(),
        };
        self.searches.spend(own_time() - started);
        self.next_search = Instant::now() + self.searches.debt().max(SEARCH_PERIOD);
        found.into_iter().for_each(|id| self.add(id));
    }
}
