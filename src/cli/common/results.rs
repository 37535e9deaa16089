//! The flags that send results to files.

use std::path::PathBuf;

use serde::Serialize;

use super::output::Output;
use crate::cli::Usage;
use crate::report::csv;
use crate::report::curve::Curves;
use crate::report::findings::Findings;
use crate::report::result::Results;

#[derive(clap::Args)]
#[command(next_help_heading = "Output")]
pub(crate) struct ResultFlags {
    /// Write the results as JSON; - is standard output
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,
    /// Write the results as CSV
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
}

impl ResultFlags {
    /// Call this before the work starts.
    pub fn open(&self) -> anyhow::Result<ResultFiles> {
        let paths: Vec<&PathBuf> = [&self.json, &self.csv].into_iter().flatten().collect();
        let is_taken = |at: &usize| paths[..*at].contains(&paths[*at]) && paths[*at] != "/dev/null";
        if let Some(at) = (0..paths.len()).find(is_taken) {
            let path = paths[at].display();
            return Err(Usage(format!("two outputs go to {path}; give each its own file")).into());
        }
        let open = |path: &Option<PathBuf>| path.as_deref().map(Output::open).transpose();
        Ok(ResultFiles { json: open(&self.json)?, csv: open(&self.csv)? })
    }
}

pub(crate) struct ResultFiles {
    json: Option<Output>,
    csv: Option<Output>,
}

impl ResultFiles {
    /// If so, nothing else of upager's may go to standard output.
    pub fn take_stdout(&self) -> bool {
        [&self.json, &self.csv].into_iter().flatten().any(Output::is_stdout)
    }

    pub fn write(self, results: &Results) -> anyhow::Result<()> {
        self.write_with(results, &Findings::default())
    }

    pub fn write_with(self, results: &Results, findings: &Findings) -> anyhow::Result<()> {
        #[derive(Serialize)]
        struct Both<'a> {
            #[serde(flatten)]
            results: &'a Results,
            #[serde(flatten)]
            findings: &'a Findings,
        }
        let json = write_json(self.json, &Both { results, findings });
        let csv = self
            .csv
            .map_or(Ok(()), |csv| csv.write(|sink| csv::write_results(&results.results, sink)));
        json.and(csv)
    }

    pub fn write_curves(self, curves: &Curves) -> anyhow::Result<()> {
        let json = write_json(self.json, curves);
        let csv = self
            .csv
            .map_or(Ok(()), |csv| csv.write(|sink| csv::write_curves(&curves.curves, sink)));
        json.and(csv)
    }
}

fn write_json(output: Option<Output>, value: &impl Serialize) -> anyhow::Result<()> {
    let Some(output) = output else { return Ok(()) };
    output.write(|sink| Ok(writeln!(sink, "{}", serde_json::to_string_pretty(value)?)?))
}
