//! Experiments: each takes a question, runs programs or simulations, and returns a result.
//!
//! `compare`, `curve`, `mix`, `sim` and `size` serve the commands of those names, and `limiter` is
//! one run under a cap. While they work they talk to the user through `console`.

pub(crate) mod compare;
pub(crate) mod console;
pub(crate) mod curve;
pub(crate) mod doctor;
pub(crate) mod entries;
pub(crate) mod files;
pub(crate) mod limiter;
pub(crate) mod mix;
pub(crate) mod options;
pub(crate) mod profile;
pub(crate) mod sim;
pub(crate) mod size;
pub(crate) mod supervisor;

/// A mistake in what the user has asked for, as opposed to a failure of the experiment.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct Usage(pub String);

/// Returns a [`Usage`] error, with a message as for `format!`.
macro_rules! refuse {
    ($($message:tt)*) => {
        return Err($crate::experiment::Usage(format!($($message)*)).into())
    };
}
pub(crate) use refuse;
