//! Jobs that share a pool, side by side.

mod dashboard;
mod live;
mod status;
mod tables;

pub(crate) use super::result::{JobSharing, Sharing};
pub(crate) use dashboard::Dashboard;
pub(crate) use live::{add_sharing, sum_up};
pub(crate) use status::{headline, status_text};
pub(crate) use tables::{Section, sections, text};
