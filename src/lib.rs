//! A userspace pager for Linux.
//!
//! The default feature `cli` is the command line, `upager::main`, with its reports. A program that
//! needs only [`Region`] or the policies can leave it out with `default-features = false`.
//!
//! On other systems there is no [`Region`], and the command line only simulates.

#![cfg_attr(
    not(target_os = "linux"),
    allow(dead_code, unused_imports, reason = "much serves only live runs")
)]

#[cfg(feature = "cli")]
mod cli;
#[cfg(feature = "cli")]
mod experiment;
#[cfg(feature = "cli")]
mod host;
#[cfg(target_os = "linux")]
mod linux;
#[cfg(target_os = "linux")]
#[cfg_attr(not(feature = "cli"), expect(unused, reason = "a region needs a part of the machine"))]
mod machine;
#[cfg(all(feature = "cli", not(fuzzing)))]
mod model;
// The fuzzer, and front ends other than the command line, may use the model. It is no stable API.
#[cfg(any(not(feature = "cli"), fuzzing))]
#[doc(hidden)]
pub mod model;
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
