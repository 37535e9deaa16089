//! The names that a JIT compiler gives its code, in `/tmp/perf-PID.map`.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Read;
use std::os::unix::fs::MetadataExt;
use std::time::{Duration, SystemTime};

use nix::fcntl::{AtFlags, OFlag, open, openat};
use nix::sys::stat::{Mode, fstatat};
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

impl Writer {
    fn file_name(&self) -> String {
        format!("perf-{}.map", self.id)
    }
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

    /// How long that map is now.
    pub fn length(&self, number: usize) -> u64 {
        let facts = self.writers[number].as_ref().and_then(|writer| {
            let (directory, name) = (&self.directories[&writer.directory], writer.file_name());
            fstatat(directory, &*name, AtFlags::AT_SYMLINK_NOFOLLOW).ok()
        });
        facts.map_or(0, |facts| facts.st_size as u64)
    }

    /// Empty unless the process itself can have written the file.
    pub fn read(&self, number: usize) -> PerfMap {
        let bytes = self.writers[number].as_ref().and_then(|writer| {
            let name = writer.file_name();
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

/// A compiler frees code and puts other code in its place, so several lines may cover one address.
pub(super) struct PerfMap {
    /// Maps the start of each function, and the place of its line in the file, to its end and its name.
    functions: BTreeMap<(u64, u64), (u64, String)>,
    longest: u64,
}

impl PerfMap {
    fn parse(text: &str) -> Self {
        let mut place = 0;
        let entry = |line: &str| {
            place += line.len() as u64;
            let mut fields = line.splitn(3, ' ');
            let mut hex = || u64::from_str_radix(fields.next()?.trim_start_matches("0x"), 16).ok();
            let (start, size) = (hex()?, hex()?);
            Some(((start, place), (start.checked_add(size)?, fields.next()?.trim().into())))
        };
        let functions = BTreeMap::from_iter(text.split_inclusive('\n').filter_map(entry));
        let longest = functions.iter().map(|((start, _), (end, _))| end - start).max();
        Self { longest: longest.unwrap_or(0), functions }
    }

    /// The function that was there when the file had this `length`: the last that was written by
    /// then, or else the first that was written later.
    pub fn name_at(&self, address: u64, length: u64) -> Option<String> {
        let near =
            self.functions.range((address.saturating_sub(self.longest), 0)..=(address, u64::MAX));
        let covering = near.filter(|(_, (end, _))| address < *end);
        let closest =
            covering.min_by_key(|&(&(_, place), _)| (place > length, place.abs_diff(length)));
        closest.map(|(_, (_, name))| name.clone())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_has_the_name_of_the_code_that_was_there_at_the_time() {
        let map = PerfMap::parse("110 8 old\r\nnonsense\n0x100 0x20 JS:*new a.js:1\n");
        let names = [0, 11, 20, 46].map(|length| map.name_at(0x111, length).unwrap());
        assert_eq!(names, ["old", "old", "old", "JS:*new a.js:1"]);
        assert_eq!((map.name_at(0xff, 46), map.name_at(0x120, 46)), (None, None));
    }
}
