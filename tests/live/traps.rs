//! One small program for each way in which the kernel could make paging go wrong.
//!
//! Each is in tests/programs/, says at its top what it tries, and checks itself.

use crate::support::{Finished, Outcome, Run, alone, c_program, ready, skip};

const LACKS_A_FEATURE: i32 = 77;

/// Reports a skip, and gives nothing, if the kernel lacks what the program tries.
pub fn passes_alone(command: &[&str]) -> Option<Finished> {
    let finished = alone(command);
    if finished.status.code() == Some(LACKS_A_FEATURE) {
        skip(finished.stderr.trim());
        return None;
    }
    finished.succeeded();
    Some(finished)
}

/// Rootless mode refuses AIO and io_uring, as a kernel without them would, and says so.
pub fn is_refused_without_root(run: &Outcome) -> bool {
    let lacks = |what| run.stderr.contains(&format!("this system lacks {what}\n"));
    let is_refused = run.result["mode"] == "rootless" && (lacks("AIO") || lacks("io_uring"));
    if is_refused {
        run.exited_with(LACKS_A_FEATURE).said("rootless mode refuses");
    }
    is_refused
}

pub fn survives(program: &str, frames: u64, policies: &[&str]) {
    if !ready(&[]) {
        return;
    }
    let command = [c_program(program)];
    let Some(expected) = passes_alone(&[&command[0]]) else { return };
    for policy in policies {
        let run = Run::new(&format!("--frames {frames} --policy {policy}"), &command).outcome();
        if is_refused_without_root(&run) {
            continue;
        }
        run.succeeded();
        assert_eq!(run.text(), expected.text(), "{}", *run);
        assert!(run.count("evictions") > 0, "it was hardly paged: {}", *run);
    }
}

macro_rules! traps {
    ($($test:ident: $program:literal,)*) => {$(
        #[test]
        fn $test() {
            survives($program, 8, &["fifo", "clock", "lru"]);
        }
    )*};
}

// Layout.
traps! {
    a_static_program_is_paged: "static_binary",
    a_moved_range_keeps_its_pages_and_its_protection: "mremap_move",
    a_resized_range_grows_with_zeros: "mremap_resize",
    dontunmap_leaves_an_empty_paged_range: "mremap_dontunmap",
    a_replaced_range_forgets_its_pages: "map_fixed",
    a_failed_call_changes_only_what_the_kernel_changed: "failed_calls",
    discarded_pages_come_back_as_zeros: "madvise_dontneed",
    pages_discarded_through_a_pidfd_come_back_as_zeros: "process_madvise",
    freed_pages_are_whole_or_zero: "madvise_free",
    hints_lose_nothing: "madvise_hints",
    the_heap_regrows_with_zeros: "brk_regrow",
    populated_ranges_keep_their_writes: "map_populate",
    guard_pages_trap_and_come_back_as_zeros: "guard_pages",
    huge_pages_lose_nothing: "huge_pages",
    shared_memory_replaces_a_paged_range: "shmat_remap",
    terabytes_can_be_reserved: "terabytes",
}

// Pages that are hard to take out.
traps! {
    protected_pages_are_saved: "protections",
    executable_pages_are_saved: "jit",
    locked_pages_stay: "locked",
    a_process_can_lock_all_its_pages: "locked_all",
    sealed_pages_stay: "sealed",
    direct_reads_larger_than_memory_arrive: "direct_read",
    asynchronous_direct_reads_arrive: "aio_read",
    reads_into_registered_buffers_arrive: "uring_buffers",
    kernel_workers_fault_like_threads: "uring_workers",
    a_locked_range_grows: "locked_growth",
    spliced_pages_arrive: "vmsplice",
}

// Processes and threads.
traps! {
    children_see_pages_evicted_before_the_fork: "fork_shares",
    writes_after_a_fork_are_noticed: "fork_protects",
    wiped_and_omitted_ranges_do_not_reach_the_child: "fork_advice",
    the_kernel_writes_a_new_childs_id: "fork_writes_tid",
    threads_fork_while_others_fault: "fork_while_faulting",
    a_child_of_vfork_faults_in_its_parents_memory: "vfork",
    shared_memory_outlives_an_exec: "clone_vm",
    a_thread_execs_while_others_fault: "exec_from_thread",
    processes_die_while_they_fault: "exit_while_faulting",
    a_process_exits_while_its_first_thread_forks: "exit_while_leader_forks",
    threads_outlive_their_leader: "leader_exits_first",
    an_exiting_thread_is_joined_and_releases_its_mutexes: "thread_exit",
    the_rseq_area_stays_writable: "rseq",
    threads_fault_on_one_page: "threads_on_one_page",
    the_layout_changes_while_threads_fault: "layout_while_faulting",
    threads_are_told_apart_in_a_pid_namespace: "pid_namespace",
    one_instruction_gets_all_its_pages: "many_pages_at_once",
    system_calls_get_all_their_pages: "calls_on_evicted_pages",
}

// What the program must not notice.
traps! {
    signals_interrupt_faults_in_system_calls: "signals_in_calls",
    real_time_signals_arrive_in_order: "realtime_signals",
    a_profiling_timer_does_no_harm: "profiling_timer",
    handlers_run_on_an_evicted_stack: "alternate_stack",
    the_program_handles_its_own_faults_and_traps: "segv_handler",
    a_blocked_and_ignored_sigtrap_stays_so: "blocked_trap",
    no_transfer_is_cut_short: "whole_transfers",
    an_ignored_signal_interrupts_nothing: "ignored_signal",
    a_stopped_child_stays_stopped: "stop_and_continue",
    the_agent_is_no_child_and_outlasts_signals_to_the_group: "agent_unseen",
    waiting_for_all_children_ends_in_a_process_that_adopts_orphans: "adopts_orphans",
    no_descriptor_is_added_or_kept_open: "descriptors",
    a_program_with_no_descriptor_left_can_fork: "no_descriptor_left",
    the_program_keeps_its_cores: "keeps_its_cores",
    an_undumpable_program_is_paged: "undumpable",
    the_programs_own_filter_holds: "own_filter",
}

/// `fwf` evicts all pages at once, so neighbours move with one call, which may stop part-way.
#[test]
fn a_batch_survives_pages_that_cannot_be_moved() {
    let protected = ["protections", "jit", "locked", "sealed", "guard_pages"];
    let pinned = ["direct_read", "aio_read", "uring_buffers", "vmsplice"];
    let shared_or_split = ["fork_shares", "fork_protects", "mremap_move", "madvise_free"];
    for program in [&protected[..], &pinned, &shared_or_split].concat() {
        survives(program, 24, &["fwf"]);
    }
}

#[test]
fn a_fault_that_its_thread_has_left_is_not_served_during_a_call() {
    if ready(&[]) {
        let program = c_program("outlived_faults");
        for call in ["discard", "remap"] {
            Run::new("--frames 24 --policy fifo --direct", &[&*program, call]).success();
        }
    }
}

#[test]
fn no_policy_livelocks_in_the_least_memory() {
    for frames in [1, 2, 4] {
        for program in ["many_pages_at_once", "calls_on_evicted_pages", "blocked_trap"] {
            survives(program, frames, &["fifo", "clock", "lru", "lifo", "mru", "lfu"]);
        }
    }
}

#[test]
fn each_thread_makes_progress_under_policies_that_evict_the_newest_page() {
    for program in ["pid_namespace", "threads_on_one_page", "alternate_stack"] {
        survives(program, 8, &["lifo", "mru"]);
    }
}

#[test]
fn a_timer_that_is_faster_than_the_tracer_or_the_store_starves_no_thread() {
    if ready(&[]) {
        let program = c_program("fast_timer");
        Run::new("--frames 8", &[&*program, "20"]).success();
        Run::new("--frames 8 --store-latency 500us", &[&*program, "1000"]).success();
    }
}

#[test]
fn threads_that_keep_stopping_shut_out_no_other() {
    if ready(&[]) {
        Run::new("--frames 256", &[c_program("busy_callers")]).success();
    }
}

#[test]
fn an_interrupt_that_comes_late_cuts_no_call_short() {
    if ready(&[]) {
        for command in [&["located_writer"][..], &["stolen_signal"], &["fast_timer", "20"]] {
            let program = c_program(command[0]);
            let command = [&[&*program], &command[1..]].concat();
            let run = Run::new("--frames 64 --policy lru --window 1", &command);
            run.through(&[&*c_program("preempted"), "tracer"]).success();
        }
    }
}

#[test]
fn a_forced_grant_makes_the_count_inexact() {
    if ready(&[]) {
        let run = Run::new("--frames 2 --policy lifo", &[c_program("many_pages_at_once")]);
        let run = run.exact().success();
        assert_eq!(run.result["exact"], false, "{}", *run);
        assert!(run.count("overdraft") > 0, "six pages do not fit into two frames: {}", *run);
    }
}

#[test]
fn a_fault_that_spins_on_a_pending_signal_counts_once() {
    if !ready(&[]) {
        return;
    }
    let program = c_program("signals_in_calls");
    let [noisy, quiet] = [&[&*program][..], &[&program, "quiet"]].map(|command| {
        Run::new("--frames 64 --policy fifo", command).exact().success().count("faults")
    });
    assert_eq!(noisy, quiet);
}
