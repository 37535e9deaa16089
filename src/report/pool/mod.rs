//! Jobs that share a pool, side by side.

mod dashboard;
mod status;
mod tables;

pub(crate) use dashboard::Dashboard;
pub(crate) use status::{headline, status_text};
pub(crate) use tables::{Section, sections, text};
