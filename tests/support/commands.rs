//! Runs upager with arguments as a user would type them, and reads its JSON.

use std::process::Command;

use super::{Finished, Running};
use serde_json::Value;

/// Runs `program` with arguments that are quoted as in a shell.
pub fn run(program: &str, arguments: &str) -> Finished {
    let mut command = Command::new(program);
    command.args(shlex::split(arguments).expect("the quotes are balanced"));
    Running::start(command).finish()
}

/// Runs the upager under test.
pub fn upager(arguments: &str) -> Finished {
    run(&super::upager(), arguments)
}

/// The list called `key` in a command's JSON.
pub fn list(key: &str, finished: &Finished) -> Vec<Value> {
    let json: Value = serde_json::from_slice(&finished.succeeded().stdout).unwrap();
    json[key].as_array().unwrap().clone()
}

/// The curves that `upager curve` finds.
pub fn curves(arguments: &str) -> Vec<Value> {
    list("curves", &upager(&format!("curve --json - {arguments}")))
}

/// The faults of each result of `upager sim`.
pub fn simulated_faults(arguments: &str) -> Vec<u64> {
    numbers(&list("results", &upager(&format!("sim --json - {arguments}"))), "faults")
}

/// The whole number called `key` in each item.
pub fn numbers(items: &[Value], key: &str) -> Vec<u64> {
    items.iter().map(|item| item[key].as_u64().unwrap()).collect()
}

/// A trace from `upager gen`, whose path it prints as.
pub struct Generated(pub tempfile::TempDir);

impl Generated {
    /// Generates it with these arguments.
    pub fn new(arguments: &str) -> Self {
        let trace = Self(super::scratch());
        upager(&format!("gen {arguments} -o {trace}")).succeeded();
        trace
    }
}

impl std::fmt::Display for Generated {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(out, "'{}'", self.0.path().join("trace").display())
    }
}
