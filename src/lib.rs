//! A userspace pager for Linux.
//!
//! The default feature `cli` is the command line, `upager::main`, with its reports. A program that
//! needs only [`Region`] or the policies can leave it out with `default-features = false`.

// Much of what the library is built from is also there for the commands.
#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]

mod address;
mod allocation;
mod analysis;
mod backing;
#[cfg(feature = "cli")]
mod cli;
#[cfg(feature = "cli")]
mod daemon;
#[cfg(feature = "cli")]
mod experiment;
mod memory;
mod page;
mod pager;
pub mod policy;
mod process;
pub mod region;
#[cfg(feature = "cli")]
mod report;
mod sampler;
mod space;
mod stack;
mod stats;
mod sys;
mod trace;
mod vm;
mod workers;

pub use analysis::simulator::library::{Simulated, simulate};
#[cfg(feature = "cli")]
pub use cli::main;
pub use page::{Access, Frame, Page, Reference};
pub use region::Region;
