//! Starts programs and follows them with ptrace, and tells the pager of their address spaces.
//!
//! `dispatch` hands each stop to the parts that it concerns. Each part keeps its own state, and all
//! share the table in `tracees`.

mod access;
mod buffers;
mod clones;
mod cores;
mod dispatch;
mod error;
mod futexes;
mod identity;
mod install;
mod jobs;
mod layout;
pub(crate) mod link;
mod locate;
mod restarts;
mod rootless;
mod sandboxes;
mod shared;
mod terminal;
mod thread_areas;
mod timers;
mod touched;
mod tracees;

pub(crate) use access::{Include, Mode, Permit};
pub(crate) use dispatch::{Event, Tracer};
pub(crate) use jobs::{Ending, Finished, Launch};
