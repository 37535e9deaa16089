//! Experiments: each takes a question, runs programs or simulations, and returns a result.
//!
//! `compare`, `curve`, `mix`, `sim` and `size` serve the commands of those names, and `limiter` is
//! one run under a cap. While they work they talk to the user through `console`.

#[cfg(target_os = "linux")]
pub(crate) mod compare;
pub(crate) mod console;
pub(crate) mod curve;
#[cfg(target_os = "linux")]
pub(crate) mod doctor;
#[cfg(target_os = "linux")]
pub(crate) mod entries;
#[cfg(target_os = "linux")]
pub(crate) mod files;
#[cfg(target_os = "linux")]
pub(crate) mod limiter;
#[cfg(target_os = "linux")]
pub(crate) mod mix;
pub(crate) mod options;
#[cfg(target_os = "linux")]
pub(crate) mod profile;
pub(crate) mod sim;
#[cfg(target_os = "linux")]
pub(crate) mod size;
#[cfg(target_os = "linux")]
pub(crate) mod supervisor;

use std::path::Path;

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

pub(crate) fn directory_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
