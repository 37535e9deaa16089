//! A live run and a simulation of the same string agree.

use std::fs;

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde_json::Value;

use crate::support::{Outcome, Run, alone, ready, scratch, upager, walker};

/// The number, in its address space, of the walker's page 0.
const FIRST_PAGE: usize = 0x10000;
const FRAMES: [usize; 5] = [2, 3, 5, 11, 32];
const LENGTH: usize = 400;

/// Half of the references go to a few hot pages, and none repeats the one before it.
fn random_string(seed: u64, pages: usize, length: usize) -> Vec<(usize, bool)> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let mut string: Vec<(usize, bool)> = Vec::new();
    while string.len() < length {
        let among = if random.random_bool(0.5) { pages } else { pages / 4 + 1 };
        let page = random.random_range(0..among);
        if string.last().is_none_or(|last| last.0 != page) {
            string.push((page, random.random_bool(0.3)));
        }
    }
    string
}

fn typed(string: &[(usize, bool)], first_page: usize) -> String {
    let word =
        |&(page, writes)| format!("{}{} ", first_page + page, if writes { ":w" } else { "" });
    string.iter().map(word).collect()
}

fn simulate(string: &[(usize, bool)], policy: &str, flags: &str) -> Value {
    let (upager, references) = (upager(), typed(string, FIRST_PAGE));
    let mut sim = vec![&*upager, "sim", "--json", "-", "--policy", policy, "--refs", &references];
    sim.extend(flags.split(' '));
    let simulated: Value = serde_json::from_slice(&alone(&sim).succeeded().stdout).unwrap();
    simulated["results"][0].clone()
}

/// Under the default sampler, on a string that is long enough to fill 256 frames often.
fn agrees_at_256_frames(policy: &str, flags: &str, fields: &[&str]) -> Outcome {
    let (string, flags) = (random_string(7, 600, 5000), format!("--frames 256{flags}"));
    let simulated = simulate(&string, policy, &flags);
    let live =
        Run::new(&flags, &[walker(), typed(&string, 0)]).flag("--policy", policy).exact().success();
    for field in fields {
        assert_eq!(live.count(field), simulated[field], "{field} of {policy} with {flags}");
    }
    live
}

#[test]
fn unmapping_victims_early_changes_no_count() {
    if ready(&[]) {
        let live =
            agrees_at_256_frames("fifo", "", &["faults", "soft_faults", "evictions", "writebacks"]);
        assert!(live.count("early_touches") > 0, "{}", *live);
    }
}

#[test]
fn the_free_pool_is_the_simulators() {
    if ready(&[]) {
        let live = agrees_at_256_frames(
            "fifo",
            " --free-pool 32",
            &["faults", "soft_faults", "evictions", "writebacks"],
        );
        assert!(live.count("soft_faults") > 0 && live.count("peak_resident") == 256, "{}", *live);
        agrees_at_256_frames("clock", " --free-pool 32", &["faults", "evictions", "writebacks"]);
    }
}

/// Runs up and down, a stride, an order that comes again, and noise. No run comes near either end
/// of the walker's memory, of which a simulation knows nothing.
fn string_with_runs() -> Vec<(usize, bool)> {
    let scattered = random_string(3, 300, 150).into_iter().map(|(page, _)| page);
    let pass = (0..300).chain(scattered).chain((0..300).step_by(3)).chain((100..290).rev());
    let pages =
        pass.clone().chain(random_string(4, 300, 200).into_iter().map(|it| it.0)).chain(pass);
    let mut string = Vec::from_iter(pages.map(|page| (page + 256, page % 7 == 0)));
    string.dedup();
    string.push((1023, false));
    string
}

#[test]
fn each_prefetcher_fetches_what_it_does_in_the_simulator() {
    if !ready(&[]) {
        return;
    }
    let (string, directory) = (string_with_runs(), scratch());
    let tape = directory.path().join("tape.txt");
    fs::write(&tape, typed(&string, FIRST_PAGE).replace(' ', "\n")).unwrap();
    let future = format!("future --future {}", tape.display());
    // The last two map their pages, so only a policy that asks for no hits can agree without a window.
    let hidden = ["next:n=3", "linux", "leap", "markov"].map(|it| (it, "clock"));
    for (prefetcher, cheap) in hidden.into_iter().chain([("stream", "fifo"), (&*future, "fifo")]) {
        for (policy, window) in [(cheap, ""), ("lru", " --window 1")] {
            let flags = format!("--frames 96 --prefetch {prefetcher}");
            let simulated = simulate(&string, policy, &flags);
            let live = Run::new(&(flags + window), &[walker(), typed(&string, 0)]);
            let live = live.flag("--policy", policy).exact().success();
            let uses = (policy != "fifo").then_some("pages_used");
            for field in
                ["faults", "pages_fetched", "evictions", "writebacks"].into_iter().chain(uses)
            {
                assert_eq!(
                    live.count(field),
                    simulated[field],
                    "{field} of {prefetcher}, {policy}"
                );
            }
            assert!(live.count("pages_used") > 20, "{}", *live);
        }
    }
}

fn agrees_with_the_simulator(policy: &str) {
    if !ready(&[]) {
        return;
    }
    let directory = scratch();
    let graph = directory.path().join("graph");
    let policy = policy.replace("GRAPH", &graph.to_string_lossy());
    for (seed, frames) in (1..).zip(FRAMES) {
        let pages = 2 * frames + 2;
        let edge = |page| format!("{} {}\n", FIRST_PAGE + page, FIRST_PAGE + (page + 1) % pages);
        fs::write(&graph, (0..pages).map(edge).collect::<String>()).unwrap();
        let string = random_string(seed, pages, LENGTH);
        let flags = format!("--frames {frames} --seed {seed}");

        let simulated = simulate(&string, &policy, &flags);

        let run = Run::new(&format!("{flags} --window 1"), &[walker(), typed(&string, 0)]);
        let live = run.flag("--policy", &policy).exact().success();
        for field in ["faults", "writebacks"] {
            let expected = &simulated[field];
            assert_eq!(live.count(field), *expected, "{field} of {policy} with {flags}");
        }
        assert_eq!(live.result["exact"], true, "{policy} with {flags}: {}", live.stderr);
    }
}

macro_rules! policies {
    ($($test:ident: $policy:literal,)*) => {
        const POLICIES: &[&str] = &[$($policy),*];
        $(
            #[test]
            fn $test() {
                agrees_with_the_simulator($policy);
            }
        )*
    };
}

policies! {
    fifo: "fifo",
    lifo: "lifo",
    lru: "lru",
    mru: "mru",
    lfu: "lfu",
    lfu_with_resident_counts: "lfu:counts=resident",
    lfu_with_ties_by_load: "lfu:ties=fifo",
    mfu: "mfu",
    fwf: "fwf",
    random: "random",
    marking: "marking",
    clock: "clock",
    clock_loading_clear: "clock:load=clear",
    clock_with_two_bits: "clock:bits=2",
    enhanced_clock: "enhanced-clock",
    nru: "nru:tick=7",
    segmented_fifo: "segmented-fifo",
    aging: "aging:tick=7",
    far: "far:graph=GRAPH",
    far_with_marking: "far:graph=GRAPH:marking=on",
    dg: "dg",
    arc: "arc",
    two_queues: "2q",
    lirs: "lirs",
    s3fifo: "s3fifo",
    sieve: "sieve",
    car: "car",
    clock_pro: "clock-pro",
    wsclock: "wsclock:tau=9",
    nfu: "nfu:tick=7",
    ws: "ws:delta=20",
    eelru: "eelru",
    lru_k: "lru-k",
    slru: "slru",
    mq: "mq:lifetime=30",
    online_min: "online-min",
    linux: "linux",
    mglru: "mglru",
    adaptive: "adaptive",
}

#[test]
fn every_online_policy_is_among_these() {
    let all = alone(&[&*upager(), "sim", "-k", "2", "-p", "all", "--refs", "1 2", "--json", "-"]);
    let all: Value = serde_json::from_slice(&all.succeeded().stdout).unwrap();
    for result in all["results"].as_array().unwrap() {
        let name = result["policy"].as_str();
        let is_tested = POLICIES.iter().any(|policy| policy.split(':').next() == name);
        assert!(is_tested || name == Some("min"), "add {name:?} to the list above");
    }
}
