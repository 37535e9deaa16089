//! Results as table, JSON, CSV and HTML.

pub(crate) mod curve;
pub(crate) mod pool;
pub(crate) mod repeat;
pub(crate) mod result;
pub(crate) mod steps;
pub(crate) mod summary;
pub(crate) mod text;
