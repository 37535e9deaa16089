//! A userspace pager for Linux.
//!
//! The default feature `cli` is the command line, `upager::main`, with its reports. A program that
//! needs only [`Region`] or the policies can leave it out with `default-features = false`.

#[cfg(feature = "cli")]
mod cli;
#[cfg(feature = "cli")]
mod experiment;
#[cfg(target_os = "linux")]
mod linux;
#[cfg(target_os = "linux")]
mod machine;
mod model;
#[cfg(feature = "cli")]
mod report;
#[cfg(feature = "cli")]
mod result;

#[cfg(feature = "cli")]
pub use cli::main;
#[cfg(target_os = "linux")]
pub use linux::region::{self, Region};
pub use model::page::{Access, Frame, Page, Reference};
pub use model::policy;
pub use model::simulator::library::{Simulated, simulate};
