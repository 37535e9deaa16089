//! A count that is called exact is the textbook's, in ordinary programs too.

use serde_json::Value;

use crate::support::{Run, alone, c_program, ready, scratch, upager};

fn json_of(arguments: &[&str]) -> Value {
    let finished = alone(&[&[&*upager()], arguments, &["--json", "-"]].concat());
    serde_json::from_slice(&finished.succeeded().stdout).unwrap()
}

#[test]
fn a_glibc_program_faults_as_the_textbook_says_for_the_frames_that_are_not_wired() {
    if !ready(&[]) {
        return;
    }
    let string = "0 1 2 3 4 5 6 7 8 9 ".repeat(10);
    for (policy, frames) in [("lru", 10), ("lru", 11), ("fifo", 10), ("fifo", 11), ("clock", 10)] {
        let flags = format!("--frames {frames} --policy {policy}");
        // With some values of LD_LIBRARY_PATH, one instruction of the loader needs two pages.
        let run = |passes| Run::new(&flags, &[&*c_program("ten_pages"), passes]);
        let [start, whole] = ["0", "10"]
            .map(|passes| run(passes).through(&["env", "-u", "LD_LIBRARY_PATH"]).exact().success());
        assert_eq!(whole.count("wired_frames"), 1, "{flags}");
        // In rootless mode glibc's own calls have pages wired too.
        if whole.result["mode"] == "full" {
            assert_eq!(whole.result["exact"], true, "{}", *whole);
        }
        let left = (frames - whole.count("wired_frames")).to_string();
        let textbook = json_of(&["sim", "-k", &left, "-p", policy, "--refs", &string]);
        let faults = whole.count("faults") - start.count("faults");
        assert_eq!(faults, textbook["results"][0]["faults"], "{flags}");
    }
}

#[test]
fn a_count_is_not_exact_if_the_wired_frames_come_and_go() {
    if ready(&[]) {
        let run = Run::new("--frames 16 --policy fifo", &[c_program("sleeping_threads")]);
        let run = run.exact().success();
        assert!(run.count("wired_frames") > 1 && run.result["exact"] == false, "{}", *run);
    }
}

#[test]
fn the_trace_of_a_threaded_program_is_not_called_exact() {
    if !ready(&[]) {
        return;
    }
    let directory = scratch();
    let trace = directory.path().join("trace").to_string_lossy().into_owned();
    let run = Run::new("--frames 1000 --policy lru --window 1", &[c_program("sleeping_threads")]);
    run.flag("--trace", &trace).exact().success();
    let replayed = &json_of(&["sim", "-k", "16", "-p", "fifo", &trace])["results"][0];
    let curve = &json_of(&["curve", "-p", "lru", &trace])["curves"][0];
    for result in [replayed, curve] {
        assert_eq!(result["exact"], false, "{}", result["policy"]);
        assert!(result["inexact_because"].to_string().contains("threads"), "{}", result["policy"]);
    }
}

#[test]
fn guard_pages_are_not_read_ahead() {
    let program = c_program("guard_ahead");
    if ready(&[]) && crate::traps::passes_alone(&[&*program]).is_some() {
        for policy in ["clock", "fifo"] {
            let flags = format!("--frames 64 --policy {policy} --read-ahead 8");
            let run = Run::new(&flags, &[&program]).exact().success();
            assert!(run.count("pages_fetched") > 50, "{}", *run);
        }
    }
}
