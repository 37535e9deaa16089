//! The lecture's table: the frames after each reference.

use serde::{Deserialize, Serialize};

use crate::page::Access;

/// One reference, and memory after it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Step {
    pub page: String,
    pub access: Access,
    pub fault: bool,
    pub victims: Vec<String>,
    /// How many of the victims were dirty.
    pub writebacks: u64,
    /// The page in each frame. The lists end with the last frame that has been used.
    pub frames: Vec<Option<String>>,
    pub dirty: Vec<bool>,
    /// What the policy knows of each frame, such as its bit or its count.
    pub bits: Vec<Option<String>>,
    /// The frame under the hand, from 0.
    pub hand: Option<usize>,
}
