//! Programs under the live pager.

#[path = "../support/mod.rs"]
pub mod support;

mod cap;
mod real_programs;
mod refusals;
mod simulator;
mod textbook;
mod workloads;
