//! Jobs that share a pool, side by side.

mod figures;
mod tables;

pub(crate) use figures::{JobSharing, Sharing};
pub(crate) use tables::{sections, text};
