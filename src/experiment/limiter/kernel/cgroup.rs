//! A cgroup of one run's own, which caps its memory and counts its faults.

use std::path::{Path, PathBuf};
use std::{fs, io};

use anyhow::Context;
use nix::unistd::{AccessFlags, Pid, eaccess};
use procfs_core::process::MountInfos;
use procfs_core::{FromRead, MemoryPressure, ProcessCGroups};

use super::files::{field, read, write};
use super::keeper::Keeper;
use super::limits;
use crate::experiment::supervisor::Meter;
use crate::experiment::supervisor::untraced::Group;
use crate::machine::address::PAGE;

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
    if !has_swap() {
        return Err(Missing::Swap);
    }
    find_parent_and_own().map(|(parent, _)| parent)
}

fn has_swap() -> bool {
    // The first line is a heading.
    read("/proc/swaps".as_ref()).lines().count() > 1
}

fn find_parent_and_own() -> Result<(PathBuf, PathBuf), Missing> {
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
    found.map(|parent| (parent.to_owned(), own.clone())).ok_or(Missing::Writable(own))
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
    /// The faults that waited for a device.
    pub major_faults: u64,
    pub reclaimed: u64,
    /// Pages moved from and to a device, zswap, or the kernel's list of pages that are all zeros.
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
    /// A limit of upager's own cgroups that is below the cap, in bytes.
    pub lower_limit: Option<u64>,
}

/// When it is dropped, its processes are killed and it is removed.
pub(crate) struct Cgroup {
    path: PathBuf,
    lower_limit: Option<u64>,
    /// The counters as they were when counting began.
    start: Counters,
    _keeper: Keeper,
}

impl Cgroup {
    /// Makes a cgroup with a cap of so many frames, beyond which the kernel swaps.
    pub fn create(frames: usize) -> anyhow::Result<Self> {
        find_parent()?;
        Self::limited_to(frames as u64 * *PAGE)
    }

    /// Makes a cgroup with a limit of so many bytes, beyond which the kernel kills, as in a container.
    pub fn without_swap(limit: u64) -> anyhow::Result<Self> {
        let cgroup = Self::limited_to(limit)?;
        if has_swap() {
            write(&cgroup.path.join("memory.swap.max"), 0)?;
        }
        Ok(cgroup)
    }

    fn limited_to(cap: u64) -> anyhow::Result<Self> {
        let (parent, own) = find_parent_and_own()?;
        let keeper = Keeper::start(parent.join(format!("upager-{}", std::process::id())), &own)?;
        let path = limits::repeat(&parent, &own, keeper.job())?;
        write(&path.join("memory.max"), cap)?;
        let lower_limit = limits::least_memory(&own).filter(|&limit| limit < cap);
        Ok(Self { path, lower_limit, start: Counters::default(), _keeper: keeper })
    }

    fn text(&self, file: &str) -> io::Result<String> {
        fs::read_to_string(self.path.join(file))
    }

    pub fn ran_out_of_memory(&self) -> bool {
        self.text("memory.events").is_ok_and(|events| field(&events, "oom_kill") > Some(0))
    }

    /// `memory.current` or `memory.peak`, in frames.
    fn frames(&self, file: &str) -> Option<u64> {
        Some(self.text(file).ok()?.trim().parse::<u64>().ok()? / *PAGE)
    }

    fn counters(&self) -> anyhow::Result<Counters> {
        // memory.stat lags by up to 64 events a core. Before Linux 6.16, this brings it up to date.
        _ = self.text("cpu.stat");
        let stat = self.text("memory.stat").context("cannot read the cgroup's memory.stat")?;
        let count = |name| field(&stat, name).with_context(|| format!("memory.stat lacks {name}"));
        let swapping_is_own = field(&stat, "pswpout").is_some();
        let machine = if swapping_is_own { String::new() } else { read("/proc/vmstat".as_ref()) };
        let (swapped_in, swapped_out) =
            swapped(&stat, if swapping_is_own { &stat } else { &machine });
        let pressure = self.text("memory.pressure").unwrap_or_default();
        let stalled = MemoryPressure::from_read(pressure.as_bytes()).ok();
        Ok(Counters {
            faults: count("pgfault")?,
            major_faults: count("pgmajfault")?,
            reclaimed: count("pgsteal")?,
            swapped_in,
            swapped_out,
            swapping_is_own,
            stalled_microseconds: stalled.map(|pressure| pressure.some.total),
        })
    }
}

/// The pages swapped in and out, from a cgroup's `memory.stat`. `devices` is the text that counts
/// the transfers of swap devices: the same, or the machine's `/proc/vmstat`.
fn swapped(stat: &str, devices: &str) -> (u64, u64) {
    // A kernel without zswap has no such counters, and one before 6.12 none for pages of zeros.
    let own = |name| field(stat, name).unwrap_or(0);
    let device = |name| field(devices, name).unwrap_or(0);
    // A page that zswap passes on to the device was counted when it went into zswap.
    let straight_out = device("pswpout").saturating_sub(device("zswpwb"));
    (
        device("pswpin") + own("zswpin") + own("swpin_zero"),
        straight_out + own("zswpout") + own("swpout_zero"),
    )
}

impl Group for Cgroup {
    fn admit(&mut self, process: Pid) -> anyhow::Result<()> {
        write(&self.path.join("cgroup.procs"), process).and_then(|()| self.restart())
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
        write(&self.path.join("cgroup.kill"), 1)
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
        Ok(Usage {
            counters,
            peak_frames: self.frames("memory.peak"),
            lower_limit: self.lower_limit,
        })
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
    fn a_page_that_goes_through_zswap_to_a_device_is_swapped_out_once() {
        let stat = "swpin_zero 1\nswpout_zero 2\nzswpin 10\nzswpout 20\nzswpwb 5\n";
        let own = format!("{stat}pswpin 100\npswpout 205\n");
        assert_eq!(swapped(&own, &own), (111, 222));
        assert_eq!(swapped(stat, "pswpin 100\npswpout 209\nzswpout 99\nzswpwb 9\n"), (111, 222));
    }
}
