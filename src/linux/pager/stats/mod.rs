//! Turns the page machine's [events](crate::machine::Event) into each job's figures.

mod job;
mod latency;
mod series;

pub(super) use job::JobStats;
