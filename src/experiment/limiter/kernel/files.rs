//! The files of a cgroup.

use std::fs;
use std::path::Path;

use anyhow::Context;

/// Empty if there is no such file, as for a controller that is off.
pub(super) fn read(file: &Path) -> String {
    fs::read_to_string(file).unwrap_or_default()
}

pub(super) fn write(file: &Path, value: impl ToString) -> anyhow::Result<()> {
    fs::write(file, value.to_string())
        .with_context(|| format!("cannot write to {}", file.display()))
}

pub(super) fn create(cgroup: &Path) -> anyhow::Result<()> {
    fs::create_dir(cgroup).with_context(|| format!("cannot make {}", cgroup.display()))
}

/// Gives the children of `cgroup` every controller that it has itself.
pub(super) fn hand_down_controllers(cgroup: &Path) -> anyhow::Result<()> {
    let names = read(&cgroup.join("cgroup.controllers"));
    let changes = Vec::from_iter(names.split_whitespace().map(|name| format!("+{name}")));
    write(&cgroup.join("cgroup.subtree_control"), changes.join(" "))
}

/// In a file with a key and a value on each line.
pub(super) fn field(text: &str, name: &str) -> Option<u64> {
    text.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(' ')?.parse().ok())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_field_is_not_taken_for_one_that_starts_with_its_name() {
        assert_eq!(field("pgsteal_direct 1\npgsteal 7\n", "pgsteal"), Some(7));
    }
}
