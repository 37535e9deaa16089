//! What all live tests share. docs/testing.md lists the variables that it reads.
//!
//! Include it with `#[path = "../support/mod.rs"] pub mod support;`, and start a live test with
//! `if !support::ready(&["programs", "that it needs"]) { return; }`.

pub mod commands;
mod paths;
mod process;
mod run;
mod skip;
mod sys;

pub use paths::{c_program, scratch, upager, walker, workloads};
pub use process::{Finished, Process, Running, patience, wait_until};
pub use run::{Outcome, Run, alone};
pub use skip::{installed, is_root, ready, skip};

/// The bytes of one of the kernel's pages.
pub static PAGE: std::sync::LazyLock<usize> = std::sync::LazyLock::new(|| {
    nix::unistd::sysconf(nix::unistd::SysconfVar::PAGE_SIZE).unwrap().unwrap() as usize
});
