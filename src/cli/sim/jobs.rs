//! The flags that run traces as jobs.

use crate::cli::common::{pool, values};
use crate::experiment::Usage;
use crate::experiment::sim::Jobs;
use crate::model::allocation::Clock;
use crate::model::multiprogram::Processor;

/// What a fault costs on the curve of CPU use, unless `--fault-cost` says otherwise.
const CURVE_FAULT_COST: u64 = 1000;

#[derive(clap::Args)]
#[command(next_help_heading = "Traces as jobs that share the frames")]
pub(crate) struct JobFlags {
    /// Run the traces together, under each of these: global, equal, proportional, priority,
    /// working-set, pff, knee or all
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    #[arg(long_help = pool::allocation_help("Run the traces together, under each of these, or all"))]
    allocation: Vec<String>,
    /// A weight for each trace
    #[arg(long, value_name = "N", value_delimiter = ',', value_parser = pool::priority)]
    #[arg(requires = "allocation")]
    priority: Vec<u32>,
    /// A job runs with at least N frames, or waits
    #[arg(long, value_name = "N", default_value = "1", value_parser = values::min_frames)]
    #[arg(requires = "allocation")]
    min_frames: usize,
    /// The references in a job's turn
    #[arg(long, value_name = "N", default_value = "100", value_parser = quantum)]
    #[arg(requires = "allocation")]
    quantum: u64,
    /// Draw CPU use against the number of jobs, like 1..12; the traces are repeated as needed
    #[arg(long, value_name = "N", value_delimiter = ',', value_parser = pool::job_counts)]
    #[arg(requires = "allocation")]
    jobs: Vec<std::ops::RangeInclusive<usize>>,
}

fn quantum(text: &str) -> Result<u64, String> {
    let quantum = Some(values::count(text)?).filter(|quantum| (1..=1 << 40).contains(quantum));
    quantum.ok_or_else(|| "a turn has from 1 to 1e12 references".into())
}

impl JobFlags {
    pub fn are_given(&self) -> bool {
        !self.allocation.is_empty()
    }

    pub fn jobs(&self, traces: usize, fault_cost: Option<u64>, warmup: u64) -> Result<Jobs, Usage> {
        let mut counts = Vec::from_iter(self.jobs.iter().cloned().flatten());
        let fault_cost = fault_cost.unwrap_or(if counts.is_empty() { 0 } else { CURVE_FAULT_COST });
        counts.extend(counts.is_empty().then_some(traces));
        Ok(Jobs {
            allocations: pool::allocations(&self.allocation, Clock::References { fault_cost })?,
            processor: Processor { quantum: self.quantum, fault_cost, warmup },
            priorities: pool::priorities(&self.priority, traces)?,
            min_frames: self.min_frames,
            counts,
        })
    }
}
