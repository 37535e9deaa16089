//! The flags for setting and solving an exercise.

use crate::experiment::Usage;
use crate::model::simulator::Detail;
use crate::model::trace::Preload;
use crate::report::steps::{self, Format};
use crate::result::Entry;

#[derive(clap::Args)]
#[command(next_help_heading = "Exercises")]
pub(super) struct ExerciseFlags {
    /// Show the frames after each reference, with faults, victims, bits and the hand
    #[arg(long)]
    steps: bool,
    /// With the steps, say for each fault why the policy chose its victim
    #[arg(long)]
    explain: bool,
    /// Print only the table of --steps, in this format
    #[arg(long, value_name = "NAME", ignore_case = true)]
    steps_format: Option<Format>,
    /// Print only the table of --steps, without its answers
    #[arg(long)]
    blank: bool,
    /// Pages that are in memory at the start, loaded in this order and not counted; 3:w is dirty
    #[arg(long, value_name = "STRING", allow_hyphen_values = true, conflicts_with = "allocation")]
    preload: Option<Preload>,
}

impl ExerciseFlags {
    pub fn detail(&self) -> Detail {
        match self.steps || self.is_table_alone() {
            _ if self.explain => Detail::Reasons,
            true => Detail::Steps,
            false => Detail::Counts,
        }
    }

    fn is_table_alone(&self) -> bool {
        self.steps_format.is_some() || self.blank
    }

    pub fn preload(&self) -> Preload {
        self.preload.clone().unwrap_or_default()
    }

    pub fn check_preload_fits(&self, frames: usize) -> Result<(), Usage> {
        match self.preload.as_ref().map(Preload::pages) {
            Some(pages) if pages > frames => Err(Usage(format!(
                "--preload has {pages} pages, so it needs {pages} frames, and a size has {frames}"
            ))),
            _ => Ok(()),
        }
    }

    /// What is printed in place of the summary, if anything is.
    pub fn table_alone(&self, entries: &[Entry], width: usize) -> Option<String> {
        let format = self.steps_format.unwrap_or_default();
        self.is_table_alone().then(|| steps::alone(entries, format, self.blank, width))
    }
}
