//! `upager mix`.

pub(super) mod flags;
pub(super) mod simulated;

#[derive(clap::Args)]
pub(super) struct Args {}

pub(super) fn execute(_: Args, _: &crate::policy::Catalog) -> anyhow::Result<()> {
    anyhow::bail!("this command is not built yet")
}

fn own_arguments() -> Vec<String> {
    std::env::args_os().skip(1).map(|word| word.to_string_lossy().into()).collect()
}

/// Writes the files, and the tables unless a file has taken standard output.
pub(super) fn report(
    entries: Vec<crate::report::result::Entry>,
    files: super::common::results::ResultFiles,
) -> anyhow::Result<()> {
    use std::io::Write;
    let text =
        if files.take_stdout() { String::new() } else { crate::report::pool::text(&entries) };
    let written = files.write(&crate::report::result::Results::new(entries));
    let printed = std::io::stdout().write_all(text.as_bytes());
    written.and(printed.map_err(Into::into))
}
