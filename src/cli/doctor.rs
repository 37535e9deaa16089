//! `upager doctor`.

#[derive(clap::Args)]
pub(super) struct Args {}

pub(super) fn execute(_: Args) -> anyhow::Result<std::process::ExitCode> {
    anyhow::bail!("this command is not built yet")
}
