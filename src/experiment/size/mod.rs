//! Finds how much memory a program needs.
//!
//! `limit` runs a command under a `monitor`, which finds its need without swap. `command` adds a
//! sample of its pages, for its need with swap. `series` repeats and confirms either, and `process`
//! asks both questions of a process that is running already.

mod command;
mod limit;
mod monitor;
mod pace;
pub(crate) mod probe;
pub(crate) mod process;
mod running;
mod sampled;
mod series;

pub(crate) use command::{BesideMin, Sampled, Sampler, Wishes};
pub(crate) use sampled::Watched;
pub(crate) use series::{Series, Sizing, Swap};
