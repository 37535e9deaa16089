//! No result file, resource limit or failing output makes a command panic, abort, or blame
//! something else.

#[path = "../support/mod.rs"]
pub mod support;

mod resources;
mod results;
mod values;

use std::process::Command;

use support::{Finished, Running};

/// Runs `script` in an empty directory, where `upager` is on the path.
fn shell(script: &str) -> Finished {
    let (directory, upager) = (support::scratch(), support::upager());
    let own = std::path::Path::new(&upager).parent().unwrap().display();
    let mut command = Command::new("bash");
    command.args(["-c", script]).current_dir(directory.path());
    command.env("PATH", format!("{own}:{}", std::env::var("PATH").unwrap()));
    command.env("RELEASED", concat!(env!("CARGO_MANIFEST_DIR"), "/tests/release/files"));
    Running::start(command).finish()
}

/// Fails the test if upager has panicked or aborted.
#[track_caller]
fn assert_orderly(finished: &Finished) {
    let is_orderly = matches!(finished.status.code(), Some(0 | 1 | 2 | 125));
    assert!(is_orderly && !finished.stderr.contains("panicked"), "{finished}");
}
