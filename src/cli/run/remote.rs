//! `run --socket`: the program joins a daemon's pool.

use super::Args;
use crate::process::{Ending, Launch};
use crate::report::result::Entry;

#[derive(clap::Args)]
#[group(id = "remote")]
pub(super) struct Flags {}

impl Flags {
    pub fn is_given(&self) -> bool {
        false
    }
}

pub(super) fn run(_: &Args, _: Launch) -> anyhow::Result<(Entry, Ending)> {
    anyhow::bail!("this command is not built yet")
}
