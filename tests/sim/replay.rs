//! A recorded run replays to the counts of live runs.

use std::path::Path;

use super::support::{Outcome, Run, ready, scratch, walker};
use super::*;

const COUNTS: [&str; 5] = ["faults", "first_touches", "refaults", "evictions", "writebacks"];

fn record(flags: &str, command: &[impl AsRef<str>], trace: &Path) -> Outcome {
    Run::new(flags, command).flag("--trace", trace).exact().success()
}

fn replay(flags: &str, trace: &Path) -> Value {
    sim(flags, &[trace.to_str().unwrap()], "")["results"][0].clone()
}

#[track_caller]
fn assert_same_counts(live: &Outcome, replayed: &Value, flags: &str) {
    assert_eq!(COUNTS.map(|it| &live.result[it]), COUNTS.map(|it| &replayed[it]), "{flags}");
}

#[test]
fn one_recording_of_the_walker_serves_every_policy() {
    if !ready(&[]) {
        return;
    }
    let folder = scratch();
    let trace = folder.path().join("trace");
    let command = [walker(), A.replace('0', "0:w").replace('2', "2:w")];
    let live = record("-k 4 -p fifo --window 1 --optimal", &command, &trace);
    assert_same_counts(&live, &replay("-k 4 -p fifo", &trace), "the recorded run");
    assert_eq!(replay("-k 4 -p min", &trace)["faults"], live.result["optimal_faults"]);
    let found = sim("-k 3 -p fifo,lru,clock,enhanced-clock", &[trace.to_str().unwrap()], "");
    assert_eq!(column(&found, "faults"), Value::from([15, 12, 14, 12]));
    assert_eq!(column(&found, "writebacks"), Value::from([6, 4, 5, 3]));
    assert_eq!(column(&found, "exact"), Value::from([true; 4]));
}

#[test]
fn a_coarse_recording_is_exact_only_for_its_own_run() {
    if !ready(&[]) {
        return;
    }
    let folder = scratch();
    let trace = folder.path().join("trace");
    let live = record("-k 3 -p fifo --window 2", &[walker(), A.into()], &trace);
    let own = replay("-k 3 -p fifo", &trace);
    assert_same_counts(&live, &own, "the recorded run");
    assert_eq!(own["exact"], true);
    let other = replay("-k 3 -p lru", &trace);
    assert_eq!(other["exact"], false);
    assert!(other["inexact_because"][0].as_str().unwrap().contains("--window 1"));
}

#[test]
fn one_recording_of_sort_gives_the_counts_of_separate_live_runs() {
    if !ready(&["sort"]) {
        return;
    }
    let folder = scratch();
    let (trace, input) = (folder.path().join("trace"), folder.path().join("input"));
    let lines: String = (0..30u64).map(|line| format!("{:0300}\n", line * 7919 % 31)).collect();
    std::fs::write(&input, lines).unwrap();
    let command = ["sort", "--parallel=1", "-S", "1M", input.to_str().unwrap()];
    record("-k 64 -p fifo --window 1", &command, &trace);
    let optimal = Run::new("-k 10 -p min", &command).flag("--future", &trace).exact().success();
    assert_eq!(optimal.result["faults"], replay("-k 10 -p min", &trace)["faults"]);
    for policy in ["fifo", "clock", "lru"] {
        let flags = format!("-k 10 -p {policy}");
        let live = Run::new(&format!("{flags} --window 1"), &command).exact().success();
        assert_same_counts(&live, &replay(&flags, &trace), &flags);
        assert!(live.count("refaults") > 0 && optimal.count("faults") <= live.count("faults"));
    }
}

#[test]
fn a_run_that_forks_replays_to_its_own_counts() {
    if !ready(&["sh"]) {
        return;
    }
    let folder = scratch();
    let trace = folder.path().join("trace");
    let live =
        record("-k 16 -p fifo", &["sh", "-c", "x=$(echo a); echo $x | (read y; echo $y)"], &trace);
    assert!(live.count("refaults") > 0);
    assert_same_counts(&live, &replay("-k 16 -p fifo", &trace), "the recorded run");
}
