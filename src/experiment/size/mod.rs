//! Finds how much memory a program needs.

mod census;
mod command;
mod footprint;
mod pace;
pub(crate) mod probe;
pub(crate) mod process;
mod running;
mod sampled;

pub(crate) use command::{BesideMin, Sampled, Sampler, Wishes, affordable, confirm};
pub(crate) use sampled::Watched;
