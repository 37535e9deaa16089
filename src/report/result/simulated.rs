//! What only a simulation's result has.

pub(crate) use crate::report::simulated::Simulated;
