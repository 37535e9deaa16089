//! The job's shared memory and tmpfs files.
//!
//! Such a page stays when the process that wrote it unmaps it or ends, and a file need never be
//! mapped. So the mappings give only a lower bound, and the rest is told by growth: that of each
//! tmpfs that the job uses, and that of the machine's nameless shared memory, up to the size of what
//! the job has mapped.

use std::collections::BTreeMap;
use std::fs::{self, File, Metadata};
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use nix::sys::memfd::{MFdFlags, memfd_create};
use nix::sys::statfs::{TMPFS_MAGIC, statfs};
use nix::sys::statvfs::statvfs;
use rustc_hash::FxHashMap;

use super::family::Family;
use super::smaps::{ObjectId, Objects};
use crate::linux::sys::procfs;

/// Less growth than this may be the kernel's own rounding.
const NOTABLE: u64 = 256 << 10;

/// A level that other programs move too, in bytes. What the job writes after deleting an old file
/// is the job's, so growth counts from the lowest level so far.
#[derive(Clone, Copy)]
struct Level {
    lowest: i64,
    now: i64,
}

impl Level {
    const UNREAD: Self = Self { lowest: i64::MAX, now: 0 };

    fn set(&mut self, now: i64) {
        *self = Self { lowest: self.lowest.min(now), now };
    }

    fn growth(self) -> u64 {
        self.now.saturating_sub(self.lowest).max(0) as u64
    }
}

struct Tmpfs {
    path: PathBuf,
    level: Level,
    /// Whether the job was seen to have a file of it open or mapped.
    is_used: bool,
    /// What it has grown by just as a process ended, which could then not be asked what it wrote.
    unexplained: u64,
}

impl Tmpfs {
    /// The job's part of its growth.
    fn growth(&self) -> u64 {
        self.level.growth().min(if self.is_used { u64::MAX } else { self.unexplained })
    }
}

pub(super) struct SharedMemory {
    /// Each mounted tmpfs, by its device number.
    mounts: BTreeMap<u64, Tmpfs>,
    /// The device of memfds, System V segments and shared anonymous mappings.
    nameless_device: Option<u64>,
    nameless: Level,
    machine: u64,
    /// Whether the job ran before the watching began, so that its open files may be its own work.
    is_running_already: bool,
    /// At the last census: the bytes that the job held on each device, and the sum of `RssShmem`.
    held: FxHashMap<u64, u64>,
    mapped_then: u64,
    mapped: u64,
    /// The most that each nameless object could hold, and the sum over all that there have been.
    capacities: FxHashMap<ObjectId, u64>,
    capacity: u64,
    /// The most that each tmpfs has grown by.
    pub grown: BTreeMap<String, u64>,
}

fn allocated(file: &Metadata) -> u64 {
    file.blocks() * 512
}

impl SharedMemory {
    pub fn new(is_running_already: bool) -> Self {
        let tmpfs = |path: PathBuf| {
            // Another file system may have been mounted over it.
            statfs(&path).ok().filter(|it| it.filesystem_type() == TMPFS_MAGIC)?;
            let device = fs::metadata(&path).ok()?.dev();
            Some((device, Tmpfs { path, level: Level::UNREAD, is_used: false, unexplained: 0 }))
        };
        let memfd = memfd_create(c"upager", MFdFlags::MFD_CLOEXEC).map(File::from).ok();
        let mut shared = Self {
            mounts: procfs::mount_points("tmpfs").into_iter().rev().filter_map(tmpfs).collect(),
            nameless_device: memfd.and_then(|it| it.metadata().ok()).map(|it| it.dev()),
            nameless: Level::UNREAD,
            machine: 0,
            is_running_already,
            held: FxHashMap::default(),
            mapped_then: 0,
            mapped: 0,
            capacities: FxHashMap::default(),
            capacity: 0,
            grown: BTreeMap::new(),
        };
        shared.read_levels(procfs::shared_memory_of_machine(), false);
        shared
    }

    pub fn holds(&self, (device, _): ObjectId) -> bool {
        self.nameless_device == Some(device) || self.mounts.contains_key(&device)
    }

    /// Returns whether a tmpfs that the job is not known to use has grown.
    fn read_levels(&mut self, machine: u64, has_process_ended: bool) -> bool {
        let mut has_grown = false;
        for mount in self.mounts.values_mut() {
            let Ok(it) = statvfs(&mount.path) else { continue };
            let used = ((it.blocks() - it.blocks_free()) * it.fragment_size()) as i64;
            let growth = (used - mount.level.now).max(0) as u64;
            has_grown |= growth > 0 && !mount.is_used;
            mount.unexplained += if has_process_ended { growth } else { 0 };
            mount.level.set(used);
        }
        let named = self.mounts.values().map(|mount| mount.level.now).sum::<i64>();
        self.nameless.set(machine as i64 - named);
        self.machine = machine;
        has_grown
    }

    /// Reads how full each tmpfs is. Call it after each refresh of `family`.
    pub fn update(&mut self, family: &Family) {
        self.mapped = family.living().map(|process| process.now.shared).sum();
        let machine = procfs::shared_memory_of_machine();
        let has_process_ended = family.processes.values().any(|it| it.has_reaped || it.is_gone);
        if machine == self.machine && !has_process_ended {
            return;
        }
        if self.read_levels(machine, has_process_ended) {
            let open = self.open_files(family);
            for (device, mount) in &mut self.mounts {
                mount.is_used |= open.keys().any(|(it, _)| it == device);
            }
        }
        for mount in self.mounts.values().filter(|mount| mount.growth() >= NOTABLE) {
            let most = self.grown.entry(mount.path.display().to_string()).or_default();
            *most = mount.growth().max(*most);
        }
    }

    /// The memfds and tmpfs files that the job has open or works in, with the bytes of each.
    fn open_files(&self, family: &Family) -> FxHashMap<ObjectId, u64> {
        let links = family.living().flat_map(|process| {
            let names = procfs::numbers_in(process.task, "fd").map(|it| format!("fd/{it}"));
            names.chain(["cwd".into()]).map(|name| format!("/proc/{}/{name}", process.task))
        });
        // The name is tested first, since asking a network's file system could take any time.
        let may_be_shared = |target: PathBuf| {
            target.as_os_str().as_encoded_bytes().starts_with(b"/memfd:")
                || self.mounts.values().any(|mount| target.starts_with(&mount.path))
        };
        let files = links.filter(|link| fs::read_link(link).is_ok_and(may_be_shared));
        let files = files.flat_map(fs::metadata).map(|it| ((it.dev(), it.ino()), allocated(&it)));
        files.filter(|&(id, _)| self.holds(id)).collect()
    }

    /// Grows when a census could tell more.
    pub fn activity(&self) -> u64 {
        self.mapped + self.nameless.growth()
    }

    pub fn correct(&mut self, family: &Family, objects: &Objects) {
        let may_hold_any = self.is_running_already || self.nameless.growth() >= NOTABLE;
        let mut sizes = if may_hold_any { self.open_files(family) } else { FxHashMap::default() };
        // A file that the job has only opened may be another's, so growth alone counts it.
        sizes.retain(|id, _| self.is_running_already || self.nameless_device == Some(id.0));
        let mut capacities = sizes.clone();
        for (&id, object) in objects.iter().filter(|(id, _)| self.holds(**id)) {
            // Only root may follow these links.
            let link = object.place.as_ref().filter(|_| self.nameless_device == Some(id.0));
            let link = link
                .map(|(task, at)| format!("/proc/{task}/map_files/{:x}-{:x}", at.start, at.end));
            let exact = link.and_then(|it| fs::metadata(it).ok()).map(|it| allocated(&it));
            capacities.entry(id).or_insert(exact.unwrap_or(object.mapped()));
            sizes.entry(id).or_insert(exact.unwrap_or(object.resident()));
        }
        self.held.clear();
        for ((device, _), bytes) in sizes {
            *self.held.entry(device).or_default() += bytes;
            self.mounts.entry(device).and_modify(|mount| mount.is_used = true);
        }
        capacities.retain(|id, _| self.nameless_device == Some(id.0));
        let known = |id| self.capacities.get(id).copied().unwrap_or(0);
        self.capacity +=
            capacities.iter().map(|(id, it)| it.saturating_sub(known(id))).sum::<u64>();
        (self.capacities, self.mapped_then) = (capacities, self.mapped);
    }

    pub fn total(&self) -> u64 {
        let unmapped = self.mapped_then.saturating_sub(self.mapped);
        let held = |device| self.held.get(&device).unwrap_or(&0).saturating_sub(unmapped);
        let named = self.mounts.iter().map(|(&device, mount)| held(device).max(mount.growth()));
        let capacity = self.capacity + self.mapped.saturating_sub(self.mapped_then);
        let nameless =
            self.nameless.growth().min(capacity).max(self.nameless_device.map_or(0, held));
        named.sum::<u64>() + nameless
    }
}
