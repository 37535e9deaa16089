//! Pages count as in Linux: once for all who share them since a fork, and not at all when they have
//! been given back or, with `--zero-page`, only read.

use std::collections::{BTreeSet, VecDeque};

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde_json::Value;

use crate::support::{Outcome, Run, alone, c_program, ready, scratch, upager};

const PAGES: usize = 26;

/// A process, a page, and whether it writes. No process takes the same page twice in a row.
fn turns(seed: u64) -> Vec<(usize, usize, bool)> {
    let (mut random, mut last) = (Xoshiro256PlusPlus::seed_from_u64(seed), [PAGES - 1; 3]);
    let step = |_| {
        let who = random.random_range(0..3);
        last[who] = (last[who] + random.random_range(1..PAGES)) % PAGES;
        (who, last[who], random.random_bool(0.1))
    };
    (0..300).map(step).collect()
}

fn command(turns: &[(usize, usize, bool)]) -> Vec<String> {
    let word = |&(who, page, writes): &(usize, usize, bool)| {
        format!("{who}{}", (if writes { b'A' } else { b'a' } + page as u8) as char)
    };
    [c_program("bare_turns")].into_iter().chain(turns.iter().map(word)).collect()
}

/// The refaults and the write-backs of FIFO, where a write gives a process its own physical page.
fn model(turns: &[(usize, usize, bool)], frames: usize) -> [u64; 2] {
    let (mut queue, mut dirty, mut counts) = (VecDeque::new(), BTreeSet::new(), [0, 0]);
    let (mut tables, mut unused) = ([std::array::from_fn::<_, PAGES, _>(|page| page); 3], PAGES..);
    let filling = (0..PAGES).map(|page| (0, page, true));
    for (at, (who, page, writes)) in filling.chain(turns.iter().copied()).enumerate() {
        let (old, has_forked) = (tables[who][page], at >= PAGES);
        counts[0] += u64::from(has_forked && !queue.contains(&old));
        if has_forked && writes && tables.iter().filter(|table| table[page] == old).count() > 1 {
            tables[who][page] = unused.next().unwrap();
        }
        let physical = tables[who][page];
        if !queue.contains(&physical) {
            queue.push_back(physical);
        }
        if queue.len() > frames {
            counts[1] += u64::from(dirty.remove(&queue.pop_front().unwrap()));
        }
        dirty.extend(writes.then_some(physical));
    }
    counts
}

fn counts(outcome: &Outcome) -> [u64; 2] {
    ["refaults", "writebacks"].map(|field| outcome.count(field))
}

#[test]
fn a_parent_and_its_children_fault_as_a_small_model_of_linux_does() {
    for (seed, frames) in [9, 20, 30, 40, 80].into_iter().enumerate().filter(|_| ready(&[])) {
        let turns = turns(seed as u64);
        let live = Run::new(&format!("-p fifo -k {frames}"), &command(&turns)).exact().success();
        assert_eq!(counts(&live), model(&turns, frames), "in {frames} frames");
    }
}

#[test]
fn their_recording_replays_to_the_live_counts_of_any_policy_and_size() {
    if !ready(&[]) {
        return;
    }
    let (directory, turns) = (scratch(), turns(7));
    let trace = directory.path().join("trace");
    let run = |flags: &str| Run::new(flags, &command(&turns)).exact();
    run("-p lru -k 12").flag("--trace", &trace).success();
    for (policy, frames) in [("lru", "12"), ("fifo", "20"), ("clock", "30"), ("arc", "16")] {
        let sim =
            [&upager(), "sim", "--json", "-", "-p", policy, "-k", frames, trace.to_str().unwrap()];
        let simulated: Value = serde_json::from_slice(&alone(&sim).succeeded().stdout).unwrap();
        let simulated =
            ["refaults", "writebacks"].map(|it| simulated["results"][0][it].as_u64().unwrap());
        let live = run(&format!("-p {policy} -k {frames}")).success();
        assert_eq!(counts(&live), simulated, "{policy}");
    }
}

/// Each case of needs.c takes 64 MiB in Linux.
fn in_70_mib(flags: &str, case: &str) -> Outcome {
    Run::new(&format!("-m 70M {flags}"), &[&*c_program("needs"), case]).exact().success()
}

#[test]
fn forked_workers_fit_where_they_fit_in_linux() {
    for case in ["workers", "copies"].into_iter().filter(|_| ready(&[])) {
        assert_eq!(in_70_mib("", case).count("evictions"), 0, "{case}");
    }
}

#[test]
fn workers_read_a_shared_page_back_once_and_are_told_of_their_copies() {
    if ready(&[]) {
        let turns =
            Vec::from_iter((0..3).flat_map(|who| (0..10).map(move |page| (who, page, false))));
        let live = Run::new("-p fifo -k 10", &command(&turns)).exact().success();
        assert_eq!(
            ["refaults", "soft_faults", "peak_copies"].map(|it| live.count(it)),
            [10, 20, 20]
        );
    }
}

#[test]
fn pages_that_are_given_back_are_not_written_back() {
    if ready(&[]) {
        assert_eq!(in_70_mib("", "lazy_free").count("writebacks"), 0);
    }
}

#[test]
fn with_the_zero_page_a_read_takes_no_frame() {
    if ready(&[]) {
        assert_eq!(in_70_mib("--zero-page", "zeros").count("evictions"), 0);
    }
}
