//! The shared memory and tmpfs files in the limit of `upager size`.
//!
//! They are told by growth, which a test beside these would disturb. So they are one test, in a
//! suite of its own.

#[path = "../support/mod.rs"]
pub mod support;

use nix::sys::signal::Signal;
use serde_json::Value;
use support::{Finished, Running, alone, c_program, upager};

fn mib(finished: &Finished, field: &str) -> u64 {
    let result: Value = serde_json::from_slice(&finished.stdout).unwrap();
    result.pointer(field).and_then(Value::as_u64).unwrap() >> 20
}

#[test]
fn shared_memory_counts_once_mapped_or_not_and_only_if_it_is_the_jobs() {
    let (upager, needs) = (upager(), c_program("needs"));
    for (case, shared) in [("tmpfs", 48), ("memfd", 48), ("handed_on", 64), ("three_views", 64)] {
        let finished = alone(&[&upager, "size", "--json", "-", "--", &needs, case]);
        assert!((66..=75).contains(&mib(finished.succeeded(), "/size/limit")), "{finished}");
        assert!(mib(&finished, "/size/peak/shared").abs_diff(shared) <= 4, "{finished}");
    }

    let mut command = std::process::Command::new(&upager);
    command.args(["size", "--json", "-", "--", "sh", "-c", "echo ready; exec sleep 600"]);
    let mut idle = Running::start(command);
    idle.wait_for("ready");
    alone(&[&needs, "tmpfs"]).succeeded();
    idle.process().signal(Signal::SIGTERM);
    assert_eq!(mib(&idle.finish(), "/size/peak/shared"), 0);
}
