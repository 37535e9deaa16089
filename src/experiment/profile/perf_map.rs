//! The names that a JIT compiler gives its code, in `/tmp/perf-PID.map`.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Read;
use std::os::unix::fs::MetadataExt;
use std::time::{Duration, SystemTime};

use nix::fcntl::{OFlag, open, openat};
use nix::sys::stat::Mode;
use nix::unistd::Pid;

use crate::linux::sys::procfs;

/// A file's time comes from a coarse clock.
const CLOCK_TICK: Duration = Duration::from_millis(20);

/// Where each process with generated code would write its map.
pub(super) struct PerfMaps {
    /// An older file is of an earlier process with the same id.
    started: SystemTime,
    /// Each `/tmp` that a process sees, by device and inode. It is held open to outlast the process.
    directories: BTreeMap<(u64, u64), File>,
    writers: Vec<Option<Writer>>,
}

#[derive(PartialEq)]
struct Writer {
    directory: (u64, u64),
    /// The process's id in its own pid namespace.
    id: i32,
    user: u32,
}

impl Default for PerfMaps {
    fn default() -> Self {
        let (directories, writers) = Default::default();
        Self { started: SystemTime::now() - CLOCK_TICK, directories, writers }
    }
}

impl PerfMaps {
    /// The number by which the map of the task's process is read later.
    pub fn find(&mut self, task: Pid) -> usize {
        let writer = self.writer(task);
        self.writers.iter().position(|it| *it == writer).unwrap_or_else(|| {
            self.writers.push(writer);
            self.writers.len() - 1
        })
    }

    fn writer(&mut self, task: Pid) -> Option<Writer> {
        let path = format!("/proc/{task}/root/tmp");
        let file = File::from(open(&*path, OFlag::O_PATH | OFlag::O_CLOEXEC, Mode::empty()).ok()?);
        let (facts, status) = (file.metadata().ok()?, procfs::status(task).ok()?);
        let directory = (facts.dev(), facts.ino());
        self.directories.entry(directory).or_insert(file);
        let id = status.nstgid.and_then(|ids| ids.last().copied()).unwrap_or(status.tgid);
        Some(Writer { directory, id, user: status.fuid })
    }

    /// Empty unless the process itself can have written the file.
    pub fn read(&self, number: usize) -> PerfMap {
        let bytes = self.writers[number].as_ref().and_then(|writer| {
            let name = format!("perf-{}.map", writer.id);
            let flags = OFlag::O_NOFOLLOW | OFlag::O_NONBLOCK | OFlag::O_CLOEXEC;
            let file = openat(&self.directories[&writer.directory], &*name, flags, Mode::empty());
            let (mut file, mut bytes) = (File::from(file.ok()?), Vec::new());
            let facts = file.metadata().ok()?;
            let is_own = facts.uid() == writer.user && facts.modified().ok()? >= self.started;
            (facts.is_file() && is_own && file.read_to_end(&mut bytes).is_ok()).then_some(bytes)
        });
        PerfMap::parse(&String::from_utf8_lossy(&bytes.unwrap_or_default()))
    }
}

/// Maps the start of each function to its end and its name.
pub(super) struct PerfMap(BTreeMap<u64, (u64, String)>);

impl PerfMap {
    /// Where code has taken the place of other code, the later line counts.
    fn parse(text: &str) -> Self {
        let entry = |line: &str| {
            let mut fields = line.splitn(3, ' ');
            let mut hex = || u64::from_str_radix(fields.next()?.trim_start_matches("0x"), 16).ok();
            let (start, size) = (hex()?, hex()?);
            Some((start, (start.checked_add(size)?, fields.next()?.trim().into())))
        };
        let mut map = BTreeMap::new();
        for (start, (end, name)) in text.lines().filter_map(entry) {
            while let Some((&inside, _)) = map.range(start..end).next() {
                map.remove(&inside);
            }
            map.insert(start, (end, name));
        }
        Self(map)
    }

    pub fn name_at(&self, address: u64) -> Option<String> {
        let (_, (end, name)) = self.0.range(..=address).next_back()?;
        (address < *end).then(|| name.clone())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn later_code_replaces_what_it_covers() {
        let map = PerfMap::parse("110 8 old\r\nnonsense\n0x100 0x20 JS:*new a.js:1\n");
        assert_eq!(map.name_at(0x111).as_deref(), Some("JS:*new a.js:1"));
        assert_eq!((map.name_at(0xff), map.name_at(0x120)), (None, None));
    }
}
