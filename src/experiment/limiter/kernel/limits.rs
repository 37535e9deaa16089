//! Keeps the program under the limits of upager's own cgroup.
//!
//! The kernel lets no cgroup that holds a process hand the memory controller down. So the
//! program's cgroup cannot lie inside upager's, and starts from an ancestor. Each cgroup between
//! that ancestor and upager gets a copy with the same limits, and the program runs inside those.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Context;

use super::files::{create, hand_down_controllers, read, write};

/// The limits whose names end in neither `.max` nor `.high`.
const OTHER_LIMITS: [&str; 4] =
    ["cpu.max.burst", "cpuset.cpus", "cpuset.mems", "memory.zswap.writeback"];

/// Makes the copies of the cgroups below `ancestor` down to `own`, the first of them at `start`.
/// Returns a new cgroup inside the last, for the program.
pub(super) fn repeat(ancestor: &Path, own: &Path, start: PathBuf) -> anyhow::Result<PathBuf> {
    let originals = Vec::from_iter(own.ancestors().take_while(|&cgroup| cgroup != ancestor));
    let mut next = start;
    for original in originals.into_iter().rev() {
        create(&next)?;
        copy_limits(original, &next)
            .with_context(|| format!("cannot keep the limits of {}", original.display()))?;
        hand_down_controllers(&next)?;
        next.push("job");
    }
    create(&next).map(|()| next)
}

fn copy_limits(original: &Path, copy: &Path) -> anyhow::Result<()> {
    for entry in fs::read_dir(original)? {
        let entry = entry?;
        let name = entry.file_name().to_string_lossy().into_owned();
        let is_limit =
            name.ends_with(".max") || name.ends_with(".high") || OTHER_LIMITS.contains(&&*name);
        if !is_limit || entry.file_type()?.is_dir() {
            continue;
        }
        let (limit, file) = (fs::read_to_string(entry.path())?, copy.join(name));
        if limit != read(&file) {
            // A file such as io.max has a line for each device, and takes one in each write.
            limit.lines().try_for_each(|line| write(&file, line))?;
        }
    }
    Ok(())
}

/// The least memory at which `own` or a cgroup above it is reclaimed from, in bytes.
pub(super) fn least_memory(own: &Path) -> Option<u64> {
    let cgroups = own.ancestors().take_while(|cgroup| cgroup.join("cgroup.procs").exists());
    let files = cgroups.flat_map(|cgroup| ["memory.max", "memory.high"].map(|it| cgroup.join(it)));
    files.filter_map(|file| read(&file).trim().parse().ok()).min()
}
