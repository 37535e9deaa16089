//! The simulator, curves and generators.

pub(crate) mod curve;
pub(crate) mod generate;
pub(crate) mod multiprogram;
#[allow(dead_code, unused_imports)]
pub(crate) mod sample;
pub(crate) mod simulator;
