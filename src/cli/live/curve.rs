//! The part of `upager curve` that runs a program.

use std::ffi::OsString;
use std::path::PathBuf;

use crate::cli::common::approx::ApproxFlags;
use crate::cli::common::live::{self, PagerFlags, ProgramFlags};
use crate::experiment::console::ProgressLine;
use crate::experiment::curve::Question;
use crate::experiment::files::without_output;
use crate::experiment::options::FaultCost;
use crate::experiment::size::{Sampler, Wishes};
use crate::experiment::supervisor::Schedule;
use crate::machine::address::PAGE;
use crate::model::Catalog;
use crate::result::curves::Curves;

#[derive(clap::Args)]
pub(in crate::cli) struct ProgramToRecord {
    /// A program to record, in place of a trace; its standard output is dropped
    #[arg(last = true, value_name = "COMMAND", conflicts_with_all = ["traces", "refs"])]
    #[arg(conflicts_with_all = ["trace_format", "page_size", "column"], help_heading = None)]
    #[arg(conflicts_with_all = ["size_column", "block_size", "space_column"])]
    pub command: Vec<OsString>,
    /// Pages left visible while the program is recorded; more is faster, and not exact [default: 1]
    #[arg(long, value_name = "N", value_parser = live::window, requires = "command")]
    #[arg(help_heading = "Program", conflicts_with = "approx")]
    window: Option<usize>,
    /// Where the recording and the backing file live [default: /var/tmp]
    #[arg(long, value_name = "DIR", requires = "command", help_heading = "Program")]
    store: Option<PathBuf>,
    #[command(flatten)]
    program: ProgramFlags,
}

impl ProgramToRecord {
    /// `None` if there is no program.
    pub fn page_size(&self) -> Option<u64> {
        (!self.command.is_empty()).then(|| *PAGE)
    }

    /// Also returns whether the curves are whole.
    pub fn curves(self, question: Question, approx: ApproxFlags) -> anyhow::Result<(Curves, bool)> {
        let (window, store, seed) = (self.window, self.store, Some(question.seed));
        let pager = PagerFlags { window, store, seed, ..PagerFlags::default() }
            .options(&Catalog::with(&[]))?;
        let command = self.program.command(&self.command)?;
        if !approx.approx {
            return question.of_command(&command, &pager);
        }
        let Question { policies, sizes, target, run_time, fault_cost, .. } = question;
        let sampler = Sampler {
            policies: &policies,
            overhead: approx.overhead,
            pager: &pager,
            wants_profile: false,
        };
        let line = &mut ProgressLine::new("curve", false);
        let sampled = sampler.run(&command, without_output(None)?, &Schedule::default(), line)?;
        let fault_cost =
            if let Some(FaultCost::Time(time)) = fault_cost { Some(time) } else { None };
        let (summary, curves) =
            sampled.curves(&policies, &Wishes { sizes, target, run_time, fault_cost })?;
        Ok((Curves::new(Some(summary), curves), !sampled.watched.outcome.was_interrupted))
    }
}
