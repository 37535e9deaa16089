//! Reads and writes reference strings.
//!
//! A [`Source`] opens into a [`Reader`], which streams [`Chunk`]s or loads a whole [`Trace`].

mod about;
mod binary;
mod chunk;
mod error;
mod format;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod graph;
mod input;
mod native;
mod number_table;
mod numbering;
mod preload;
mod reader;
mod runs;
mod sink;
mod source;
mod spaces;
#[cfg(test)]
mod tests;
mod text;
mod whole;

pub use about::{About, Reading};
pub use chunk::{Chunk, Event, Touch};
pub use error::TraceError;
pub use format::{Column, Format, Options};
pub use graph::read_graph;
pub use native::{Sampling, Writer};
pub use preload::Preload;
pub use reader::Reader;
pub use source::Source;
pub use whole::{NextUses, Trace};

/// The longest line of a text trace, in bytes.
const MAX_LINE: usize = 16 << 20;
/// The most distinct pages at once.
pub const MAX_PAGES: usize = 1 << 26;
/// The most pages that one line stands for.
const MAX_RUN: u64 = 1 << 16;
/// The most references of a trace that is held in memory.
const MAX_HELD_REFERENCES: u64 = 1 << 30;
/// The most references that are shown one by one, and whose addresses are kept for that.
pub const MAX_STEPS: u64 = 10_000;
