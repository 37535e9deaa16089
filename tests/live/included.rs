//! `--include shared,stack`.

use crate::support::{Outcome, Run, alone, c_program, is_root, ready, upager};
use crate::traps::passes_alone;

const MIB: u64 = 1 << 20;

/// `None` if it cannot run here.
fn run(flags: &str, what: &str) -> Option<Outcome> {
    let command = [&*c_program("shared_pages"), what];
    (ready(&[]) && passes_alone(&command).is_some()).then(|| Run::new(flags, &command).success())
}

fn printed(run: &Outcome) -> u64 {
    run.text().trim().parse().unwrap()
}

#[test]
fn a_shared_page_takes_one_frame_and_faults_as_the_textbook_says() {
    if !ready(&[]) {
        return;
    }
    for (policy, expected) in [("fifo", [15, 6]), ("clock", [14, 5]), ("lru", [12, 4])] {
        let flags = format!("--frames 3 --policy {policy} --include shared");
        let run = Run::new(&flags, &[c_program("bare_shared_walk")]).exact().success();
        assert_eq!([run.count("faults"), run.count("writebacks")], expected, "{policy}");
        assert_eq!([run.count("peak_resident"), run.count("first_touches")], [3, 6], "{policy}");
        assert_eq!(run.result["exact"], true, "{}", *run);
    }
}

#[test]
fn processes_that_add_to_shared_counters_lose_no_update() {
    for flags in ["-p clock", "-p fifo", "-p lru", "--compress lz4", "--store-latency 50us"] {
        let Some(run) = run(&format!("-k 64 --include shared {flags}"), "count") else { return };
        assert!(run.count("refaults") > 1000, "{}", *run);
    }
}

#[test]
fn random_uses_of_each_kind_of_shared_memory_keep_its_bytes() {
    if !ready(&[]) || !is_root() {
        return;
    }
    for (seed, policy) in (1..=9).zip(["fifo", "clock", "lru", "random"].iter().cycle()) {
        let command = [c_program("shared_model"), seed.to_string(), "100".into()];
        let flags = format!("--frames 48 --policy {policy} --include shared,stack");
        let run = Run::new(&flags, &command).success();
        let mappings = run.result["jobs"][0]["mappings"].as_array().unwrap();
        assert!(
            mappings
                .iter()
                .any(|it| it["kind"] == "shared" && it["bytes"] == 96 * *crate::support::PAGE)
        );
        assert!(!run.stderr.contains("stayed unpaged"), "{}", *run);
    }
}

#[test]
fn evicted_shared_pages_leave_memory() {
    let Some(run) = run("-k 64 --include shared", "resident") else { return };
    assert!(printed(&run) <= 64, "{}", *run);
    assert_eq!(run.result["include"], serde_json::json!(["shared"]));
}

#[test]
fn the_kernel_finds_the_shared_pages_that_it_holds_or_cannot_wait_for() {
    for what in ["direct", "robust", "locked"] {
        for policy in ["clock", "fifo"] {
            run(&format!("-k 64 -p {policy} --include shared"), what);
        }
    }
}

#[test]
fn what_an_outsider_may_map_is_named() {
    run("-k 64 --include shared", "anyone").inspect(|run| _ = run.said("/dev/shm stayed unpaged"));
}

#[test]
fn unpaged_shared_memory_is_counted_once_and_the_flag_is_suggested() {
    let Some(run) = run("-k 1024", "crowd") else { return };
    run.said("--include shared");
    assert!((30 * MIB..33 * MIB).contains(&run.count("unpaged_shared_bytes")), "{}", *run);
    assert!(run.count("unpaged_bytes") < 44 * MIB, "{}", *run);
}

#[test]
fn stacks_that_grow_down_are_paged_only_on_request() {
    if !is_root() {
        return;
    }
    for (what, hint) in [("stack", "--include stack"), ("grow", "MAP_GROWSDOWN")] {
        let Some(plain) = run("-k 64", what) else { return };
        assert!(printed(&plain) > 4096, "{}", *plain);
        plain.said(hint);
        for policy in ["clock", "fifo", "lru"] {
            let paged = run(&format!("-k 64 -p {policy} --include stack"), what).unwrap();
            assert!(printed(&paged) < 1024, "{}", *paged);
        }
    }
}

#[test]
fn rootless_mode_pages_shared_memory_and_refuses_stacks() {
    for what in ["count", "robust", "direct"] {
        let Some(_) = run("-k 64 --mode rootless --include shared", what) else { return };
    }
    let refused = Run::new("-k 64 --mode rootless --include stack", &["true"]).start().finish();
    refused.exited_with(125).said("needs full mode");
}

#[test]
fn watching_gives_no_zeros_for_shared_pages_while_the_layout_changes() {
    if ready(&[]) {
        let program = c_program("shared_pages");
        alone(&[&*upager(), "size", "--include", "shared", "--", &program, "frozen"]).succeeded();
    }
}

#[test]
fn a_futex_call_finds_a_shared_page_that_is_leaving() {
    run("-k 8 -p fifo --include shared", "futex");
}

#[test]
fn a_segment_that_is_attached_read_only_stays_so() {
    run("-k 64 --include shared", "read-only");
}

#[test]
fn reading_ahead_keeps_clear_of_the_end_of_the_stack() {
    if is_root() {
        run("-k 1024 -p lru --window 16 --fast --include stack", "thread");
    }
}

#[test]
fn shared_memory_beyond_a_limit_of_upagers_stays_unpaged_and_the_limit_is_named() {
    if !ready(&["prlimit"]) {
        return;
    }
    let limits =
        [("--fsize=8000000", "resident", "ulimit -f"), ("--nofile=1024", "thousands", "ulimit -n")];
    for (limit, what, remedy) in limits {
        let run = Run::new("-k 8192 --include shared", &[&*c_program("shared_pages"), what]);
        run.through(&["prlimit", limit]).success().said(remedy);
    }
}
