//! What needs another kernel than the host's. `scripts/test-guest` runs the ignored tests.

#[path = "../support/mod.rs"]
pub mod support;

mod held_pages;
mod kernel_reclaim;
mod limit;
mod missing;
mod numa;
mod old_kernel;
mod recent_kernel;
mod samplers;

use support::Outcome;

/// Runs a script that sets the machine up, which no test may do to a real one.
#[track_caller]
fn set_up_guest(script: &str) {
    let line = std::fs::read_to_string("/proc/cmdline").unwrap();
    assert!(line.contains(" UPAGER_GUEST=1"), "this test runs only under scripts/test-guest");
    support::alone(&["sh", "-ec", script]).succeeded();
}

fn workload(arguments: &str) -> Vec<String> {
    words(support::workloads(), arguments)
}

fn program(name: &str, arguments: &str) -> Vec<String> {
    words(support::c_program(name), arguments)
}

fn words(program: String, arguments: &str) -> Vec<String> {
    [program].into_iter().chain(arguments.split_whitespace().map(str::to_owned)).collect()
}

/// Both the summary and the JSON give `reason` for a count that is not exact.
#[track_caller]
fn assert_inexact(run: &Outcome, reason: &str) {
    run.said(reason);
    assert_eq!(run.result["exact"], false, "{}", **run);
    assert!(run.result["inexact_because"].to_string().contains(reason), "{}", run.result);
}
