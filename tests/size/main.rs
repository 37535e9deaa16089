//! `upager size`, and `--approx`.

#[path = "../support/mod.rs"]
pub mod support;

mod approx;
mod command;
mod gate;
mod limit;
mod process;
mod profile;

use std::process::Command;

use serde_json::Value;
use support::{Finished, Running};

const MIB: u64 = 1 << 20;

fn bytes_of(pages: u64) -> u64 {
    pages * *support::PAGE as u64
}

/// Arguments are quoted as in a shell.
fn start(program: &str, arguments: &str) -> Running {
    let mut command = Command::new(program);
    command.args(shlex::split(arguments).expect("the quotes are balanced"));
    Running::start(command)
}

fn upager(arguments: &str) -> Finished {
    start(&support::upager(), arguments).finish()
}

/// Runs upager as the user nobody, behind these words. That user may be unable to enter the
/// checkout, so it runs in a directory with copies of itself and of `needs`.
fn as_nobody(wrapper: &str, arguments: &str) -> Finished {
    let directory = tempfile::tempdir_in("/var/tmp").unwrap();
    let [upager, needs] = ["upager", "needs"].map(|name| directory.path().join(name));
    let copy = format!(
        "cp {} {} && cp {} {} && chmod 755 {}",
        support::upager(),
        upager.display(),
        support::c_program("needs"),
        needs.display(),
        directory.path().display()
    );
    start("sh", &format!("-c '{copy}'")).finish().succeeded();
    let user = "setpriv --reuid 65534 --regid 65534 --clear-groups";
    let directory = directory.path().display();
    start("env", &format!("-C {directory} {wrapper} {user} ./upager {arguments}")).finish()
}

fn json(finished: &Finished) -> Value {
    serde_json::from_slice(&finished.stdout).unwrap_or_else(|error| panic!("{error}: {finished}"))
}

#[track_caller]
fn number(json: &Value, pointer: &str) -> u64 {
    json.pointer(pointer)
        .and_then(Value::as_u64)
        .unwrap_or_else(|| panic!("no {pointer} in {json}"))
}

#[track_caller]
fn assert_near(found: f64, expected: f64, share: f64) {
    assert!((found / expected - 1.0).abs() <= share, "{found} is not near {expected}");
}
