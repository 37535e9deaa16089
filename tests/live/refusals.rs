//! What cannot work gets one clear line and its exit code, before the program starts.

use std::fs;

use crate::support::{Outcome, Run, c_program, ready, scratch};

const STARTS: [&str; 2] = ["echo", "started"];

#[track_caller]
fn is_refused(run: &Outcome, code: i32, words: &[&str]) {
    run.exited_with(code);
    assert!(run.stdout.is_empty(), "the program started: {}", **run);
    assert!(run.result.is_null(), "a result was written: {}", **run);
    assert_eq!(run.stderr.lines().count(), 1, "{}", **run);
    for word in words {
        run.said(word);
    }
}

#[test]
fn no_cap() {
    is_refused(&Run::new("", &STARTS).outcome(), 125, &["--frames", "--memory"]);
}

#[test]
fn zero_frames() {
    is_refused(&Run::new("--frames 0", &STARTS).outcome(), 125, &["at least 1"]);
    is_refused(&Run::new("--memory 100", &STARTS).outcome(), 125, &["one page"]);
}

#[test]
fn a_size_that_is_no_size() {
    is_refused(&Run::new("--memory lots", &STARTS).outcome(), 125, &["lots", "8M"]);
}

#[test]
fn an_unknown_policy_gets_the_nearest_name() {
    let run = Run::new("--frames 8 --policy clokc", &STARTS).outcome();
    is_refused(&run, 125, &["clokc", "clock"]);
}

#[test]
fn a_missing_program() {
    if ready(&[]) {
        let run = Run::new("--frames 8", &["no-such-program"]).outcome();
        is_refused(&run, 127, &["no-such-program"]);
    }
}

#[test]
fn a_file_that_is_no_program() {
    if ready(&[]) {
        let directory = scratch();
        let file = directory.path().join("notes");
        fs::write(&file, "echo started").unwrap();
        is_refused(&Run::new("--frames 8", &[file.to_string_lossy()]).outcome(), 126, &["notes"]);
    }
}

#[test]
fn an_unwritable_store() {
    if ready(&[]) {
        // Not even root can make a file in /proc.
        for store in ["/proc", "/no/such/directory"] {
            let run = Run::new("--frames 8", &STARTS).flag("--store", store).outcome();
            is_refused(&run, 125, &[store, "--store"]);
        }
    }
}

#[test]
fn a_missing_permission() {
    for call in ["userfaultfd", "ptrace"] {
        if ready(&[]) {
            let run = Run::new("--frames 8", &STARTS).through(&[&*c_program("deny"), call]);
            is_refused(&run.outcome(), 125, &[call]);
        }
    }
}
