//! `upager policies`, and policies of a user's own.

#[path = "../support/mod.rs"]
pub mod support;

mod custom;
mod exec;
mod listing;

use std::process::Command;

use serde_json::Value;
use support::commands::*;
use support::{Finished, Running};
