//! Jobs that share one pool: simulated, mixed, and in a daemon.

#[path = "../support/mod.rs"]
pub mod support;

mod changes;
mod daemon;
mod fixture;
mod isolation;
mod mix;
mod simulated;
mod socket;
mod top;
