//! Paging on paper: policies, the frame table, traces, the simulator and fault curves.
//!
//! Nothing here knows a kernel, so this part builds for any system, and for a browser.

pub(crate) mod allocation;
pub(crate) mod curve;
pub(crate) mod distance;
pub(crate) mod frames;
pub(crate) mod generate;
pub(crate) mod multiprogram;
pub(crate) mod page;
pub mod policy;
pub(crate) mod sample;
pub(crate) mod simulator;
pub(crate) mod trace;
