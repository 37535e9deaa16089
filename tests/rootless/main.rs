//! Rootless mode: calls reach evicted pages, and what cannot work is named.

#[path = "../support/mod.rs"]
pub mod support;

use support::{Run, alone, c_program, ready, skip, walker};

const LACKS_A_FEATURE: i32 = 77;
const OWN_FAILURE: i32 = 125;

fn rootless(flags: &str, command: &[&str]) -> Run {
    Run::new(&format!("--mode rootless {flags}"), command)
}

fn survives(name: &str) {
    if !ready(&[]) {
        return;
    }
    let program = c_program(name);
    let expected = alone(&[&program]);
    if expected.status.code() == Some(LACKS_A_FEATURE) {
        return skip(expected.stderr.trim());
    }
    expected.succeeded();
    for policy in ["fifo", "clock", "lru"] {
        let run = rootless(&format!("--frames 8 --policy {policy}"), &[&program]).success();
        assert!(run.count("wired_loads") > 0, "no call needed an evicted page: {}", *run);
    }
}

macro_rules! programs {
    ($($test:ident: $program:literal,)*) => {$(
        #[test]
        fn $test() {
            survives($program);
        }
    )*};
}

programs! {
    calls_on_files_and_processes_reach_their_arguments: "file_calls",
    calls_on_sockets_signals_and_queues_reach_their_arguments: "socket_calls",
    a_transfer_in_pieces_does_what_one_call_does: "large_transfers",
    no_write_comes_between_the_pieces_of_another: "whole_writes",
    a_continued_call_has_its_pages_again: "restarted_calls",
    a_waiting_call_gets_new_pages_for_discarded_ones: "discarded_buffer",
    signal_frames_are_written_and_read_back_on_any_stack: "thread_signals",
    a_robust_unlock_clears_its_pending_entry: "robust_unlock",
    a_process_reaches_the_evicted_pages_of_another: "remote_memory",
}

#[test]
fn large_transfers_stay_within_the_cap_and_are_counted_apart() {
    if ready(&[]) {
        let command = [&*c_program("large_transfers"), "within limits"];
        let run = rootless("--frames 32 --policy fifo", &command).exact().success();
        assert_eq!(run.count("overdraft"), 0, "{}", *run);
        assert!(run.count("wired_loads") > 6 * 256, "{}", *run);
        assert_eq!(run.result["exact"], false);
        run.said("wired");
    }
}

#[test]
fn a_program_that_needs_no_wire_is_counted_exactly() {
    if ready(&[]) {
        let command = [&*walker(), "7 0 1 2 0 3 0 4 2 3 0 3 2 1 2 0 1 7 0 1"];
        let run = rootless("--frames 3 --policy lru", &command).exact().success();
        assert_eq!([run.count("faults"), run.count("wired_loads")], [12, 0]);
        assert_eq!(run.result["exact"], true);
        assert_eq!(run.result["mode"], "rootless");
        run.said("rootless mode");
    }
}

#[test]
fn asynchronous_io_and_unknown_calls_are_refused_by_name() {
    if !ready(&[]) {
        return;
    }
    for (program, feature) in [("aio_read", "AIO"), ("uring_buffers", "io_uring")] {
        let run = rootless("--frames 8", &[&c_program(program)]).outcome();
        run.exited_with(LACKS_A_FEATURE).said(&format!("{feature}, which rootless mode refuses"));
    }
    let run = rootless("--frames 8", &[&c_program("beyond_rootless"), "call"]).success();
    assert_eq!(run.said("system call 999").text(), "went on\n");
}

#[test]
fn what_cannot_be_followed_stops_the_program_with_the_remedy() {
    if !ready(&[]) {
        return;
    }
    for (case, name) in [("ioctl", "ioctl 0xb704"), ("mapping", "main stack")] {
        let run = rootless("--frames 8", &[&c_program("beyond_rootless"), case]).outcome();
        assert_eq!(run.exited_with(OWN_FAILURE).said(name).said("full mode").text(), "");
    }
}

#[test]
fn full_mode_is_the_default_exactly_where_it_can_be_forced() {
    if !ready(&[]) {
        return;
    }
    let mode = |flags: &[&str]| {
        let (upager, rest) = (support::upager(), ["--frames", "8", "--", "true"]);
        alone(&[&[&*upager, "run"], flags, &rest].concat())
    };
    let (forced, chosen) = (mode(&["--mode", "full"]), mode(&[]));
    if forced.status.success() {
        chosen.succeeded().said("full mode");
    } else {
        forced.exited_with(OWN_FAILURE).said("vm.unprivileged_userfaultfd=1");
        chosen.succeeded().said("rootless mode");
    }
}
