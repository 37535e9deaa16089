//! `upager mix`.

#[derive(clap::Args)]
pub(super) struct Args {}

pub(super) fn execute(_: Args, _: &crate::policy::Catalog) -> anyhow::Result<()> {
    anyhow::bail!("this command is not built yet")
}
