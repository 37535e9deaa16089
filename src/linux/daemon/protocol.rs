//! What is said on the socket.
//!
//! A client sends a [`Greeting`] and gets an [`Answer`]. That ends the connection, unless it has
//! joined. Then the answer came with a second socket, for notices, and each `Request` of the link
//! gets its reply. The reply to `EndJob` is followed by the job's result.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::Value;

/// Raise it in a release that changes these messages, those of the link, the agent's code or the
/// mailbox's layout. A client of another version is refused.
pub(super) const VERSION: u32 = 2;
/// How long either end waits for a greeting or its answer, or for room to send.
pub(super) const PATIENCE: Duration = Duration::from_secs(10);

/// This and [`Answer`] keep their shape in all versions, so that any client can be told of a
/// mismatch.
#[derive(Serialize, Deserialize)]
pub(super) struct Greeting {
    pub protocol: u32,
    /// A [`Purpose`], if the version is ours.
    pub purpose: Value,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Purpose {
    Status,
    Set(Changes),
    /// `process` is the client's id in its own pid namespace.
    Join {
        process: i32,
        /// The most frames that the job may hold.
        max_frames: Option<usize>,
    },
}

/// The state of the pool, as an entry of the results; null for a client that joins.
pub(super) type Answer = Result<Value, Refusal>;

#[derive(Debug, Serialize, Deserialize, thiserror::Error)]
pub(crate) enum Refusal {
    /// What was asked for makes no sense.
    #[error("{0}")]
    Invalid(String),
    #[error("{0}")]
    Unable(String),
}

/// Either all of these changes are made, or none.
#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Changes {
    pub frames: Option<usize>,
    pub policy: Option<String>,
    pub allocation: Option<String>,
    /// A job's number, and its new priority.
    pub priority: Option<(u64, u32)>,
    /// A job's number, and the most frames that it may hold from now on.
    pub max_frames: Option<(u64, Option<usize>)>,
}
