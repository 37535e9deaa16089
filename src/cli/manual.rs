//! `upager completions` and `upager man`.

use super::common::output::print;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Print the completions for a shell
    #[command(after_help = "Example:\n  source <(upager completions bash)")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// Print the man page, or write one per command into a directory
    #[command(after_help = "Example:\n  upager man | man -l -")]
    Man {
        /// Where to write upager.1, upager-run.1 and the rest
        #[arg(short, long, value_name = "DIR")]
        output: Option<std::path::PathBuf>,
    },
}

pub(super) fn execute(command: Command, mut cli: clap::Command) -> anyhow::Result<()> {
    let mut text = Vec::new();
    match command {
        Command::Completions { shell } => {
            clap_complete::generate(shell, &mut cli, "upager", &mut text)
        }
        Command::Man { output: None } => clap_mangen::Man::new(cli).render(&mut text)?,
        Command::Man { output: Some(directory) } => std::fs::create_dir_all(&directory)
            .and_then(|()| clap_mangen::generate_to(cli, &directory))
            .map_err(|error| {
                anyhow::anyhow!("cannot write into {}: {error}", directory.display())
            })?,
    }
    print(text)
}
