//! One pager for many programs, across a socket.
//!
//! Each `run` keeps its program as its own child and traces it, and sends the daemon what it
//! would tell a pager of its own. The daemon starts nothing.

mod client;
mod control;
mod protocol;
mod server;
mod session;
mod socket;
mod state;
mod wire;

pub(crate) use client::{RemoteLink, change, status};
pub(crate) use control::{Rules, check_policy, check_sampling};
pub(crate) use protocol::{Changes, Refusal};
pub(crate) use server::Daemon;
pub(crate) use socket::Socket;
