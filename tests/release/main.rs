//! What earlier releases stored still opens.
//!
//! The build of f01c783 wrote `files/`, and that of 63f0fec wrote `files/63f0fec/`. None may change.

#[path = "../support/mod.rs"]
pub mod support;

mod commands;
mod library;

use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;
use support::{Finished, Running};

fn files() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/release/files")
}

fn released(name: &str) -> Value {
    serde_json::from_slice(&std::fs::read(files().join(name)).unwrap()).unwrap()
}

/// In `directory`, and with `upager-walk` on the path.
fn start(directory: &Path, arguments: &[&str]) -> Running {
    let path = std::env::var_os("PATH").unwrap();
    let own = Path::new(&support::walker()).parent().unwrap().to_owned();
    let path = std::env::join_paths([own].into_iter().chain(std::env::split_paths(&path)));
    let mut command = Command::new(support::upager());
    command.args(arguments).current_dir(directory).env("PATH", path.unwrap());
    Running::start(command)
}

fn upager(directory: &Path, arguments: &[&str]) -> Finished {
    start(directory, arguments).finish()
}

/// Fails the test unless `new` has every field of `old`, with a value of the same type.
#[track_caller]
fn assert_has_shape(new: &Value, old: &Value, place: &str) {
    match (new, old) {
        (Value::Object(new), Value::Object(old)) => {
            for (name, old) in old {
                let new = new.get(name).unwrap_or_else(|| panic!("{place}.{name} has gone"));
                assert_has_shape(new, old, &format!("{place}.{name}"));
            }
        }
        (Value::Array(new), Value::Array(old)) => {
            for (new, old) in new.iter().zip(old) {
                assert_has_shape(new, old, &format!("{place}[]"));
            }
        }
        (Value::Number(new), Value::Number(old)) => {
            assert!(new.is_u64() || !old.is_u64(), "{place} is no longer a count");
        }
        (Value::String(_), Value::String(_)) | (Value::Bool(_), Value::Bool(_)) => {}
        (_, Value::Null) => {}
        _ => panic!("{place} was {old}, and is {new}"),
    }
}
