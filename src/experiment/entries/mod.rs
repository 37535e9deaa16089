//! Turns what a run has measured into an [`Entry`](crate::result::Entry) of the results.

pub(crate) mod estimated;
pub(crate) mod kernel;
pub(crate) mod live;
pub(crate) mod pool;
