//! Programs under the live pager.

#[path = "../support/mod.rs"]
pub mod support;

mod cap;
mod corners;
mod endings;
mod exactness;
mod failures;
mod forks;
mod included;
mod model;
mod privileges;
mod read_ahead;
mod real_programs;
mod refusals;
mod scale;
mod simulator;
mod terminal;
mod textbook;
mod traps;
mod workloads;
mod written;
