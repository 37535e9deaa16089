//! Where a userfaultfd does not reach: pages that the kernel holds, changes unseen or cannot wait
//! for, and hardened or odd starts. What needs a kernel module is in tests/guest/.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;

use crate::support::{Outcome, Run, alone, c_program, is_root, ready, upager};
use crate::traps::{is_refused_without_root, passes_alone, survives};

const OWN_FAILURE: i32 = 125;
const POLICIES: [&str; 2] = ["clock", "fifo"];

/// A run under each policy, if the command passes alone.
fn runs(program: &str, arguments: &[&str]) -> Vec<Outcome> {
    let program = c_program(program);
    let command = [&[&*program], arguments].concat();
    if !ready(&[]) || passes_alone(&command).is_none() {
        return Vec::new();
    }
    let run = |policy| Run::new(&format!("--frames 64 --policy {policy}"), &command).outcome();
    POLICIES.map(run).into_iter().filter(|run| !is_refused_without_root(run)).collect()
}

#[track_caller]
fn was_stopped_in_time(run: &Outcome, cause: &str) {
    run.exited_with(OWN_FAILURE).said(cause);
    assert!(!run.stderr.contains("WRONG"), "the program ran on: {}", **run);
}

macro_rules! corners {
    ($($test:ident: $program:literal,)*) => {$(
        #[test]
        fn $test() {
            survives($program, 64, &POLICIES);
        }
    )*};
}

corners! {
    direct_reads_into_pages_with_a_protection_key_arrive: "keyed_direct_read",
    a_pinned_page_stays_when_it_is_made_read_only: "pinned_read_only",
    a_pipe_sees_writes_to_the_pages_spliced_into_it: "spliced_writes",
    process_vm_writev_reaches_more_pages_than_there_are_frames: "remote_writes",
    the_kernel_changes_futex_words_that_were_evicted: "changing_futexes",
    a_waiter_for_an_inheriting_mutex_takes_signals: "inheriting_mutex",
    an_exec_releases_every_robust_mutex: "exec_with_mutexes",
    writes_to_proc_mem_arrive: "proc_mem",
    a_program_may_forbid_new_code_before_an_exec: "no_new_code",
    strict_seccomp_kills_what_it_kills_alone: "strict_seccomp",
    the_programs_own_filter_finds_no_tracer: "own_tracing_filter",
    a_seccomp_listener_works: "own_listener",
    ignored_signals_cut_no_transfer_short: "interrupted_transfers",
    ignored_signals_put_off_no_time_out: "socket_time_out",
    a_core_dump_holds_the_evicted_pages: "core_dump",
    a_sigchld_that_another_thread_takes_cuts_no_write_short: "stolen_signal",
}

#[test]
fn shared_memory_is_mapped_again_whatever_is_locked() {
    survives("remap_shared", 64, &["clock", "fifo", "clock --include shared"]);
}

#[test]
fn a_mapping_that_was_locked_in_part_moves_as_a_whole() {
    survives("remap_after_locks", 64, &["clock", "fifo", "clock --fast"]);
}

#[test]
fn mlockall_brings_in_the_evicted_pages_without_root() {
    survives("locked_all", 8, &["clock --mode rootless"]);
}

#[test]
fn a_program_that_needs_what_upager_has_taken_is_stopped() {
    for (program, cause) in [("own_userfaultfd", "userfaultfd"), ("debugger", "debugger")] {
        runs(program, &[]).iter().for_each(|run| was_stopped_in_time(run, cause));
    }
}

#[test]
fn an_exec_that_leaves_a_new_pid_namespace_empty_is_stopped() {
    if ready(&["unshare"]) && is_root() {
        let run = Run::new("--frames 64", &["unshare", "-p", "/bin/true"]).outcome();
        was_stopped_in_time(&run, "unshare --fork");
    }
}

#[test]
fn a_program_that_joins_a_time_namespace_is_stopped() {
    let join = ["nsenter", "--time=/proc/self/ns/time", "true"];
    if ready(&["nsenter"]) && is_root() {
        alone(&join).succeeded();
        was_stopped_in_time(&Run::new("--frames 64", &join).outcome(), "time namespace");
    }
}

#[test]
fn signals_that_upager_was_started_ignoring_stay_ignored() {
    if !ready(&["env", "grep"]) {
        return;
    }
    let command = ["grep", "SigIgn", "/proc/self/status"];
    for signals in ["--ignore-signal=PIPE,CHLD,HUP", "--default-signal"] {
        let expected = alone(&[&["env", signals][..], &command].concat()).text();
        let run = Run::new("--frames 64", &command).through(&["env", signals]).success();
        assert_eq!(run.text(), expected);
    }
}

#[test]
fn reads_of_proc_mem_find_evicted_pages() {
    runs("proc_mem", &["read"]).iter().for_each(|run| _ = run.succeeded());
}

#[test]
fn an_xdp_socket_pins_evicted_pages() {
    if is_root() {
        survives("xdp_umem", 64, &POLICIES);
    }
}

#[test]
fn ksm_is_not_let_near_paged_memory() {
    for way in ["madvise", "prctl"] {
        for run in runs("merged_pages", &[way]) {
            assert_eq!(run.succeeded().text(), "not mergeable\n");
        }
    }
}

#[test]
fn a_discard_through_any_kind_of_io_uring_stops_the_program_and_a_hint_does_not() {
    for ring in ["plain", "polled", "no-array", "registered", "own-memory", "no-file"] {
        runs("uring_advice", &[ring]).iter().for_each(|run| was_stopped_in_time(run, "io_uring"));
        runs("uring_advice", &[ring, "cold"]).iter().for_each(|run| _ = run.succeeded());
    }
}

#[test]
fn a_polled_io_uring_takes_what_is_queued_when_it_is_woken() {
    for memory in ["kernel", "own"] {
        runs("uring_polled", &[memory]).iter().for_each(|run| _ = run.succeeded());
    }
}

#[test]
fn a_listener_that_takes_a_discard_stops_the_program() {
    runs("own_listener", &["madvise"]).iter().for_each(|run| was_stopped_in_time(run, "listener"));
}

#[test]
fn a_program_that_uses_none_of_this_is_not_stopped_at_its_calls() {
    if ready(&["dd"]) {
        let command = ["dd", "if=/dev/zero", "of=/dev/null", "bs=1", "count=2000"];
        let run =
            Run::new("--frames 64", &["sh", "-c", &format!("{} 3<>/dev/null", command.join(" "))]);
        assert!(!run.success().stderr.contains("every system call"));
        runs("proc_mem", &[]).iter().for_each(|run| _ = run.said("every system call"));
    }
}

#[test]
fn upagers_parent_may_forbid_new_code() {
    let program = c_program("no_new_code");
    if ready(&[]) && passes_alone(&[&program]).is_some() {
        for policy in POLICIES {
            let flags = format!("--frames 64 --policy {policy}");
            Run::new(&flags, &[&program]).through(&[&program]).success();
        }
    }
}

#[test]
fn a_standard_descriptor_that_was_closed_stays_closed() {
    if !ready(&[]) {
        return;
    }
    let list = "for n in 0 1 2; do [ -e /proc/$$/fd/$n ] || status=$((status + (1 << n))); done; exit $status";
    for (closing, status) in [("<&-", 1), (">&-", 2), ("2>&-", 4), ("<&- >&- 2>&-", 7)] {
        let wrapper = ["sh", "-c", &format!("exec \"$@\" {closing}"), "sh"];
        alone(&[&wrapper[..], &["sh", "-c", list]].concat()).exited_with(status);
        Run::new("--frames 64", &["sh", "-c", list])
            .through(&wrapper)
            .outcome()
            .exited_with(status);
    }
}

#[test]
fn too_many_children_for_the_limit_on_descriptors_name_it() {
    if ready(&["prlimit"]) {
        // The last descriptor is needed at another step under each.
        for (limit, children) in [(1024, "400"), (64, "40"), (65, "40"), (66, "40")] {
            let run = Run::new("--frames 64", &[&*c_program("many_children"), children]);
            let run = run.through(&["prlimit", &format!("--nofile={limit}")]).outcome();
            was_stopped_in_time(&run, "ulimit -n");
            run.said(&format!("limit of {limit}"));
        }
    }
}

#[test]
fn a_run_at_the_limit_on_processes_names_it() {
    if !ready(&["prlimit", "setpriv"]) || !is_root() {
        return;
    }
    // The user may not reach the checkout.
    let directory = tempfile::tempdir().unwrap();
    fs::set_permissions(&directory, Permissions::from_mode(0o755)).unwrap();
    let copy = directory.path().join("upager").into_os_string().into_string().unwrap();
    alone(&["cp", &upager(), &copy]).succeeded();
    let run = |limit: u32| {
        // The limit counts a user's tasks, and so the orphans of an earlier run until init reaps them.
        let user = (1_000_000 + 64 * std::process::id() + limit).to_string();
        let start = ["setpriv", "--reuid", &user, "prlimit", &format!("--nproc={limit}"), &copy];
        alone(&[&start[..], &["run", "--frames", "64", "--", "/bin/true"]].concat())
    };
    let failures = (1..64).map(run).take_while(|run| !run.status.success());
    let count = failures.inspect(|run| _ = run.exited_with(OWN_FAILURE).said("ulimit -u")).count();
    assert!((3..63).contains(&count), "it failed under {count} limits");
}
