//! A userspace pager for Linux.

mod address;
mod allocation;
mod analysis;
mod cli;
mod daemon;
mod experiment;
mod memory;
mod page;
mod pager;
pub mod policy;
mod process;
pub mod region;
mod report;
mod sampler;
mod space;
mod stack;
mod store;
mod sys;
mod trace;

pub use cli::main;
pub use page::{Access, Frame, Page, Reference};
pub use region::Region;
