//! The flags that send results to files.

use std::path::PathBuf;

use super::output::Output;
use crate::report::result::Results;

#[derive(clap::Args)]
#[command(next_help_heading = "Output")]
pub(crate) struct ResultFlags {
    /// Write the results as JSON; - is standard output
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,
}

impl ResultFlags {
    /// Call this before the work starts.
    pub fn open(&self) -> anyhow::Result<ResultFiles> {
        Ok(ResultFiles { json: self.json.as_deref().map(Output::open).transpose()? })
    }
}

pub(crate) struct ResultFiles {
    json: Option<Output>,
}

impl ResultFiles {
    /// If so, nothing else of upager's may go to standard output.
    pub fn take_stdout(&self) -> bool {
        self.json.as_ref().is_some_and(Output::is_stdout)
    }

    pub fn write(self, results: &Results) -> anyhow::Result<()> {
        let Some(json) = self.json else { return Ok(()) };
        json.write(|sink| Ok(writeln!(sink, "{}", serde_json::to_string_pretty(results)?)?))
    }
}
