//! A userspace pager for Linux.

mod allocation;
mod analysis;
mod cli;
mod daemon;
mod memory;
mod page;
pub mod policy;
mod report;
mod stack;
mod trace;

pub use cli::main;
pub use page::{Access, Frame, Page, Reference};
