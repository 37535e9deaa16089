//! The simulator, curves and generators.

pub(crate) mod curve;
pub(crate) mod generate;
pub(crate) mod multiprogram;
pub(crate) mod sample;
pub(crate) mod simulator;
