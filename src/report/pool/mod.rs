//! Jobs that share a pool, side by side.

#[cfg(target_os = "linux")]
mod dashboard;
#[cfg(target_os = "linux")]
mod status;
mod tables;

#[cfg(target_os = "linux")]
pub(crate) use dashboard::Dashboard;
#[cfg(target_os = "linux")]
pub(crate) use status::{headline, status_text};
pub(super) use tables::shortened;
pub(crate) use tables::{Section, sections, text};
