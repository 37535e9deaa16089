//! `policies`, `gen`, `curve` and `compare`, and a user's own policy.

#[path = "../support/mod.rs"]
pub mod support;

mod compare;
mod curve;
mod curve_equals_sim;
mod custom;
mod exec;
mod generate;
mod listing;

use std::process::Command;

use serde_json::Value;
use support::{Finished, Running};

/// Runs `program` with arguments that are quoted as in a shell.
fn run(program: &str, arguments: &str) -> Finished {
    let mut command = Command::new(program);
    command.args(shlex::split(arguments).expect("the quotes are balanced"));
    Running::start(command).finish()
}

fn upager(arguments: &str) -> Finished {
    run(&support::upager(), arguments)
}

/// The list called `key` in a command's JSON.
fn list(key: &str, finished: &Finished) -> Vec<Value> {
    let json: Value = serde_json::from_slice(&finished.succeeded().stdout).unwrap();
    json[key].as_array().unwrap().clone()
}

fn curves(arguments: &str) -> Vec<Value> {
    list("curves", &upager(&format!("curve --json - {arguments}")))
}

fn simulated_faults(arguments: &str) -> Vec<u64> {
    numbers(&list("results", &upager(&format!("sim --json - {arguments}"))), "faults")
}

fn numbers(items: &[Value], key: &str) -> Vec<u64> {
    items.iter().map(|item| item[key].as_u64().unwrap()).collect()
}

/// A trace from `upager gen`, whose path it prints as.
struct Generated(tempfile::TempDir);

impl Generated {
    fn new(arguments: &str) -> Self {
        let trace = Self(support::scratch());
        upager(&format!("gen {arguments} -o {trace}")).succeeded();
        trace
    }
}

impl std::fmt::Display for Generated {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(out, "'{}'", self.0.path().join("trace").display())
    }
}
