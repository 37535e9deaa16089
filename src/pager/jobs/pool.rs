//! What jobs that share a pool need beside their faults.

#[derive(Default)]
pub(in crate::pager) struct Pool {}
