//! The kernel agrees that the cap holds.

use crate::support::{Run, c_program, ready};

#[test]
fn resident_pages_never_exceed_the_cap_the_overdraft_and_the_copies() {
    if !ready(&[]) {
        return;
    }
    for policy in ["fifo", "clock", "lru", "random"] {
        for cap in [16, 100] {
            let flags = format!("--frames {cap} --policy {policy}");
            let run = Run::new(&flags, &[c_program("resident_pages")]).success();
            let most: u64 = run.text().trim().parse().unwrap();
            assert!(most > 0, "the program found no paged memory: {}", *run);
            assert!(run.count("peak_copies") <= cap, "one child has one copy of each: {}", *run);
            let most = most.saturating_sub(run.count("peak_copies"));
            assert!(most <= cap + run.count("overdraft"), "{most} were resident: {}", *run);
            assert!(most <= run.count("peak_resident"), "{most} were resident: {}", *run);
            assert!(run.count("overdraft") <= cap, "an overdraft excuses anything: {}", *run);
        }
    }
}

#[test]
fn each_kind_of_anonymous_memory_is_paged() {
    if !ready(&[]) {
        return;
    }
    for kind in ["bss", "heap", "mapping", "stack", "tls"] {
        let program = c_program(if kind == "tls" { "thread_storage" } else { "segments" });
        let run = Run::new("--frames 16 --policy fifo", &[&*program, kind]);
        let run = run.exact().success();
        assert!(run.count("refaults") >= 240, "256 pages of {kind} are read back: {}", *run);
    }
}

#[test]
fn files_and_shared_memory_are_left_alone() {
    if !ready(&[]) {
        return;
    }
    for kind in ["file", "shared"] {
        let run = Run::new("--frames 1000 --policy fifo", &[&*c_program("segments"), kind]);
        let run = run.exact().success();
        assert!(run.count("faults") < 256, "{}", *run);
        run.said("unpaged");
    }
}

#[test]
fn upager_and_the_program_together_hold_little_more_than_the_cap() {
    const MIB: u64 = 1 << 20;
    if !ready(&[]) {
        return;
    }
    for flags in ["", "--fast"] {
        let run = Run::new(&format!("--memory 128M {flags}"), &[c_program("memory_of_both")]);
        let run = run.success();
        let (both, own) = run
            .text()
            .trim()
            .split_once(' ')
            .map(|(a, b)| (a.parse::<u64>().unwrap(), b.parse::<u64>().unwrap()))
            .unwrap();
        assert!(both <= 128 * MIB * 11 / 10 + 24 * MIB + 64 * 65536, "{both}: {}", *run);
        assert!(run.count("own_bytes") >= own / 2, "it held {own}: {}", *run);
    }
}
