//! The flags that say how long a hit and a fault take.

use std::time::Duration;

use crate::cli::common::values;
use crate::experiment::Usage;
use crate::experiment::options::{FaultCost, REFERENCE_TIME};
use crate::result::Entry;

const MAX_COST: u64 = 1_000_000_000;

#[derive(clap::Args)]
pub(super) struct CostFlags {
    /// How long a hit takes; with --fault-cost it gives the effective access time
    #[arg(long, value_name = "TIME", value_parser = access_time)]
    access_time: Option<Duration>,
    /// How long a fault takes: a time, or N references. For jobs a reference takes --access-time,
    /// or 100ns [default for jobs: 0; 1000 with --jobs]
    #[arg(long, value_name = "TIME|N", value_parser = values::fault_cost)]
    fault_cost: Option<FaultCost>,
}

fn access_time(text: &str) -> Result<Duration, String> {
    let has_unit = text.trim().ends_with(char::is_alphabetic);
    let time = Some(values::time(text)?).filter(|time| has_unit && !time.is_zero());
    time.ok_or("give a time from 1ns, with its unit, like 100ns".into())
}

impl CostFlags {
    pub fn check(&self, has_jobs: bool) -> Result<(), Usage> {
        match (self.access_time, self.fault_cost) {
            (Some(_), None) => Err(Usage("--access-time needs --fault-cost, like 8ms".into())),
            (None, Some(_)) if !has_jobs => {
                Err(Usage("--fault-cost needs --access-time, like 100ns, or --allocation".into()))
            }
            _ => Ok(()),
        }
    }

    /// As a number of references.
    pub fn fault_cost(&self) -> Result<Option<u64>, Usage> {
        let reference = self.access_time.unwrap_or(REFERENCE_TIME);
        let cost = self.fault_cost.map(|cost| match cost {
            FaultCost::Time(time) => (time.as_nanos() / reference.as_nanos()) as u64,
            FaultCost::References(references) => references,
        });
        match cost > Some(MAX_COST) {
            true => Err(Usage("for jobs, a fault costs at most 1e9 references".into())),
            false => Ok(cost),
        }
    }

    pub fn add_effective_time(&self, entry: &mut Entry) {
        let Some((hit, cost)) = self.access_time.zip(self.fault_cost) else { return };
        let hit = hit.as_secs_f64();
        let fault = match cost {
            FaultCost::Time(time) => time.as_secs_f64(),
            FaultCost::References(references) => references as f64 * hit,
        };
        let fault_rate = entry.references.map(|references| entry.mean_faults() / references as f64);
        entry.simulated.effective_access_seconds = fault_rate.map(|p| (1.0 - p) * hit + p * fault);
    }
}
