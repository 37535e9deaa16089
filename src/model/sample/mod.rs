//! Faults at every size, estimated from a sample of the pages.
//!
//! A memory of k·R frames over a share R of the pages behaves as one of k frames over all. A
//! [`Watch`] chooses the pages and logs their references, and an [`Estimator`] runs a policy on
//! that short string.

mod budget;
mod choice;
mod estimator;
mod log;
mod miniature;
mod owners;
mod rates;
#[cfg(test)]
mod tests;
mod watch;
mod window;

pub use estimator::{Controls, Estimator, Refaults, check, window_bounds};
pub use log::{Owner, Sample};
pub use owners::{Holding, holdings};
pub use rates::{Rate, Reading, WorkingSets};
pub use watch::{Purpose, Watch};
