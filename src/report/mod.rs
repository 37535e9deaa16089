//! Draws results as text, CSV, HTML and SVG. It decides nothing about them.

pub(crate) mod csv;
pub(crate) mod curve;
pub(crate) mod html;
pub(crate) mod limit;
pub(crate) mod pool;
mod profile;
pub(crate) mod ranking;
pub(crate) mod simulated;
pub(crate) mod steps;
#[cfg(target_os = "linux")]
pub(crate) mod summary;
pub(crate) mod table;
