//! `upager sim` and `upager report`, as a user runs them.

mod exercises;
mod inputs;
mod limits;
mod outputs;
mod published;
mod replay;
mod results;
#[path = "../support/mod.rs"]
pub mod support;

use std::io::Write;
use std::process::{Command, Output, Stdio};

use serde_json::Value;

const A: &str = "7 0 1 2 0 3 0 4 2 3 0 3 2 1 2 0 1 7 0 1";
const B: &str = "1 2 3 4 1 2 5 1 2 3 4 5";

/// Runs upager with the words of `flags`, then `more`, and with `input` on a pipe.
fn upager(flags: &str, more: &[&str], input: &str) -> Output {
    let mut child = Command::new(support::upager())
        .args(flags.split_whitespace())
        .args(more)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut pipe = child.stdin.take().unwrap();
    std::thread::scope(|scope| {
        // A command that is refused does not read its input.
        scope.spawn(move || drop(pipe.write_all(input.as_bytes())));
        child.wait_with_output().unwrap()
    })
}

#[track_caller]
fn text(flags: &str, more: &[&str], input: &str) -> String {
    let output = upager(flags, more, input);
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[track_caller]
fn sim(flags: &str, more: &[&str], input: &str) -> Value {
    serde_json::from_str(&text(&format!("sim --json - {flags}"), more, input)).unwrap()
}

/// One field of every result.
fn column(document: &Value, field: &str) -> Value {
    document["results"].as_array().unwrap().iter().map(|result| result[field].clone()).collect()
}
