//! The flags that say how jobs share a pool.

use super::values;
use crate::experiment::Usage;
use crate::model::allocation::{ALLOCATIONS, Clock, Spec};
use crate::model::frames::FrameTable;

pub(crate) const MAX_PRIORITY: u64 = 1_000_000;

/// The long help of `--allocation`.
pub(crate) fn allocation_help(opening: &str) -> String {
    let mut help = format!("{opening}\n\nA job gets, under");
    for allocation in ALLOCATIONS {
        help += &format!("\n  {}: {}", allocation.name, allocation.gives);
        help.extend(
            allocation.parameters.iter().map(|(key, use_)| format!("\n      :{key}= {use_}")),
        );
    }
    help
}

pub(crate) fn allocations(texts: &[String], clock: Clock) -> Result<Vec<Spec>, Usage> {
    Spec::parse_list(texts, clock).map_err(|error| Usage(error.to_string()))
}

pub(crate) fn priority(text: &str) -> Result<u32, String> {
    let weight = values::count(text).ok().filter(|weight| (1..=MAX_PRIORITY).contains(weight));
    weight.map(|weight| weight as u32).ok_or(format!("a priority is from 1 to {MAX_PRIORITY}"))
}

/// One for each job.
pub(crate) fn priorities(given: &[u32], jobs: usize) -> Result<Vec<u32>, Usage> {
    match given.len() {
        0 => Ok(vec![1; jobs]),
        count if count == jobs => Ok(given.to_vec()),
        count => Err(Usage(format!(
            "--priority has {count} values for {jobs} jobs; give one for each, like --priority 1,3"
        ))),
    }
}

/// `3`, or `1..12`.
pub(crate) fn job_counts(text: &str) -> Result<std::ops::RangeInclusive<usize>, String> {
    let (low, high) = text.split_once("..").unwrap_or((text, text));
    let (low, high) = (values::count(low)?, values::count(high)?);
    let is_valid = 1 <= low && low <= high && high <= FrameTable::MAX_JOBS as u64;
    let refusal = format!("give from 1 to {} jobs", FrameTable::MAX_JOBS);
    is_valid.then_some(low as usize..=high as usize).ok_or(refusal)
}
