//! A cgroup of one run's own, which caps its memory and counts its faults.

use std::path::{Path, PathBuf};
use std::{fs, io};

use anyhow::Context;
use nix::unistd::{AccessFlags, Pid, eaccess};
use procfs_core::process::MountInfos;
use procfs_core::{FromRead, MemoryPressure, ProcessCGroups, VmStat};

use crate::address::PAGE;
use crate::experiment::subject::Meter;
use crate::experiment::untraced::Group;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Missing {
    #[error(
        "--policy kernel needs swap, and upager turns on none; add some with `sudo swapon FILE`, after mkswap"
    )]
    Swap,
    #[error(
        "--policy kernel needs the memory controller of cgroup v2, which is not mounted here; boot with systemd.unified_cgroup_hierarchy=1"
    )]
    Controller,
    #[error(
        "--policy kernel needs a cgroup that this user may write, with `memory` in its cgroup.subtree_control, at or above {0}; run it with sudo, or under `systemd-run --user --scope`"
    )]
    Writable(PathBuf),
}

/// Where a run's cgroup would be made: in the nearest one, from upager's own upwards, that this
/// user may write and that hands the memory controller down. It changes nothing.
pub(crate) fn find_parent() -> Result<PathBuf, Missing> {
    let read = |path: &Path| fs::read_to_string(path).unwrap_or_default();
    // The first line is a heading.
    if read("/proc/swaps".as_ref()).lines().count() < 2 {
        return Err(Missing::Swap);
    }
    let lists_memory = |path: PathBuf| read(&path).split_whitespace().any(|name| name == "memory");
    let (top, own) =
        locate(&read("/proc/self/mountinfo".as_ref()), &read("/proc/self/cgroup".as_ref()))
            .filter(|(top, _)| lists_memory(top.join("cgroup.controllers")))
            .ok_or(Missing::Controller)?;
    let is_fit = |directory: &&Path| {
        lists_memory(directory.join("cgroup.subtree_control"))
            && eaccess(*directory, AccessFlags::W_OK).is_ok()
            && eaccess(&directory.join("cgroup.procs"), AccessFlags::W_OK).is_ok()
    };
    let found = own.ancestors().take_while(|directory| directory.starts_with(&top)).find(is_fit);
    found.map(Path::to_owned).ok_or(Missing::Writable(own))
}

/// Where cgroup v2 is mounted, and the directory of this process's cgroup.
fn locate(mountinfo: &str, membership: &str) -> Option<(PathBuf, PathBuf)> {
    let groups = ProcessCGroups::from_read(membership.as_bytes()).ok()?;
    let own = PathBuf::from(groups.into_iter().find(|group| group.hierarchy == 0)?.pathname);
    let mounts = MountInfos::from_read(mountinfo.as_bytes()).ok()?;
    mounts.into_iter().filter(|mount| mount.fs_type == "cgroup2").find_map(|mount| {
        let inside = mount.mount_point.join(own.strip_prefix(&mount.root).ok()?);
        Some((mount.mount_point, inside.components().collect()))
    })
}

/// What the kernel has counted so far.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Counters {
    pub faults: u64,
    /// Those of the faults that waited for a device.
    pub major_faults: u64,
    pub reclaimed: u64,
    pub swapped_in: u64,
    pub swapped_out: u64,
    /// Before Linux 6.13 only the whole machine's swapping is counted.
    pub swapping_is_own: bool,
    /// `None` if the kernel keeps no pressure figures.
    pub stalled_microseconds: Option<u64>,
}

impl Counters {
    fn since(self, start: Self) -> Self {
        Self {
            faults: self.faults.saturating_sub(start.faults),
            major_faults: self.major_faults.saturating_sub(start.major_faults),
            reclaimed: self.reclaimed.saturating_sub(start.reclaimed),
            swapped_in: self.swapped_in.saturating_sub(start.swapped_in),
            swapped_out: self.swapped_out.saturating_sub(start.swapped_out),
            stalled_microseconds: (self.stalled_microseconds)
                .map(|now| now.saturating_sub(start.stalled_microseconds.unwrap_or(0))),
            ..self
        }
    }
}

/// What a run has used.
#[derive(Clone, Copy)]
pub(crate) struct Usage {
    pub counters: Counters,
    /// `None` before Linux 5.19.
    pub peak_frames: Option<u64>,
}

/// In one of cgroup v2's files of keys and values.
fn field(text: &str, name: &str) -> Option<u64> {
    text.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(' ')?.parse().ok())
}

/// It is removed when it is dropped, if it is empty by then.
pub(super) struct Cgroup {
    path: PathBuf,
    /// As they were when the counts began.
    start: Counters,
}

impl Cgroup {
    pub fn create(frames: usize) -> anyhow::Result<Self> {
        let path = find_parent()?.join(format!("upager-{}", std::process::id()));
        // An upager with this id may have been killed before it could clean up.
        _ = fs::remove_dir(&path);
        fs::create_dir(&path).with_context(|| format!("cannot make {}", path.display()))?;
        let cgroup = Self { path, start: Counters::default() };
        cgroup.write("memory.max", frames as u64 * PAGE)?;
        Ok(cgroup)
    }

    fn write(&self, file: &str, value: impl ToString) -> anyhow::Result<()> {
        let path = self.path.join(file);
        fs::write(&path, value.to_string())
            .with_context(|| format!("cannot write to {}", path.display()))
    }

    fn text(&self, file: &str) -> io::Result<String> {
        fs::read_to_string(self.path.join(file))
    }

    pub fn ran_out_of_memory(&self) -> bool {
        self.text("memory.events").is_ok_and(|events| field(&events, "oom_kill") > Some(0))
    }

    /// `memory.current` or `memory.peak`, in frames.
    fn frames(&self, file: &str) -> Option<u64> {
        Some(self.text(file).ok()?.trim().parse::<u64>().ok()? / PAGE)
    }

    fn counters(&self) -> anyhow::Result<Counters> {
        // memory.stat lags by up to 64 events a core. Before Linux 6.16, this brings it up to date.
        _ = self.text("cpu.stat");
        let stat = self.text("memory.stat").context("cannot read the cgroup's memory.stat")?;
        let swapping_is_own = field(&stat, "pswpout").is_some();
        let machine = (!swapping_is_own).then(|| VmStat::from_file("/proc/vmstat").ok()).flatten();
        let count = |name| field(&stat, name).with_context(|| format!("memory.stat lacks {name}"));
        let swapping = |name| match &machine {
            Some(VmStat(machine)) => machine.get(name).map(|&pages| pages as u64),
            None => field(&stat, name),
        };
        let pressure = self.text("memory.pressure").unwrap_or_default();
        let stalled = MemoryPressure::from_read(pressure.as_bytes()).ok();
        Ok(Counters {
            faults: count("pgfault")?,
            major_faults: count("pgmajfault")?,
            reclaimed: count("pgsteal")?,
            swapped_in: swapping("pswpin").unwrap_or(0),
            swapped_out: swapping("pswpout").unwrap_or(0),
            swapping_is_own,
            stalled_microseconds: stalled.map(|pressure| pressure.some.total),
        })
    }
}

impl Group for Cgroup {
    fn admit(&mut self, process: Pid) -> anyhow::Result<()> {
        self.write("cgroup.procs", process).and_then(|()| self.restart())
    }

    fn processes(&self) -> Vec<Pid> {
        let list = self.text("cgroup.procs").unwrap_or_default();
        let ids = list.lines().filter_map(|line| line.parse().ok());
        // One in another pid namespace is listed as 0, which would signal our whole group.
        ids.filter(|&id| id > 0).map(Pid::from_raw).collect()
    }

    fn is_populated(&self) -> bool {
        self.text("cgroup.events").is_ok_and(|events| field(&events, "populated") == Some(1))
    }

    fn kill(&self) -> anyhow::Result<()> {
        self.write("cgroup.kill", 1)
    }
}

impl Meter for Cgroup {
    type Reading = Usage;

    fn progress(&mut self) -> Option<(u64, u64)> {
        let faults = self.counters().ok()?.since(self.start).faults;
        Some((faults, self.frames("memory.current").unwrap_or(0)))
    }

    fn restart(&mut self) -> anyhow::Result<()> {
        self.counters().map(|now| self.start = now)
    }

    fn read(&mut self) -> anyhow::Result<Usage> {
        let counters = self.counters()?.since(self.start);
        Ok(Usage { counters, peak_frames: self.frames("memory.peak") })
    }
}

impl Drop for Cgroup {
    fn drop(&mut self) {
        if self.is_populated() {
            _ = self.kill();
        }
        _ = fs::remove_dir(&self.path);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_own_cgroup_is_found_under_a_mount_of_any_subtree() {
        let mount = |root: &str| {
            format!("1 0 0:1 / /v1 rw - cgroup none rw\n2 0 0:2 {root} /v2 rw - cgroup2 none rw\n")
        };
        let own = |root, membership| locate(&mount(root), membership).map(|(_, own)| own);
        assert_eq!(own("/", "4:memory:/x\n0::/a/b\n"), Some("/v2/a/b".into()));
        assert_eq!(own("/a", "0::/a/b\n"), Some("/v2/b".into()));
        assert_eq!(own("/c", "0::/a/b\n"), None);
        assert_eq!(own("/", "4:memory:/x\n"), None);
    }

    #[test]
    fn a_field_is_not_taken_for_one_that_starts_with_its_name() {
        assert_eq!(field("pgsteal_direct 1\npgsteal 7\n", "pgsteal"), Some(7));
    }
}
