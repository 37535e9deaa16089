//! Jobs that share a pool, side by side.

mod figures;

pub(crate) use figures::{JobSharing, Sharing, is_thrashing};
