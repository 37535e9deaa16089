//! `upager gen`.

#[path = "../support/mod.rs"]
pub mod support;

use std::collections::BTreeSet;

use support::commands::*;

fn pages(arguments: &str) -> Vec<u64> {
    let text = upager(&format!("gen {arguments}")).succeeded().text();
    text.lines().map(|line| line.trim_end_matches(":w").parse().unwrap()).collect()
}

#[test]
fn a_scan_passes_once_and_a_loop_returns() {
    assert_eq!(pages("sequential --length 4"), [0, 1, 2, 3]);
    assert_eq!(pages("sequential --pages 3"), [0, 1, 2]);
    assert_eq!(pages("sequential --pages 3 --length 6"), [0, 0, 1, 1, 2, 2]);
    assert_eq!(pages("loop --pages 3 --length 7"), [0, 1, 2, 0, 1, 2, 0]);
}

#[test]
fn zipf_and_uniform_give_each_page_its_share() {
    let zipf = [12.0 / 25.0, 6.0 / 25.0, 4.0 / 25.0, 3.0 / 25.0];
    for (kind, shares) in [("zipf", zipf), ("uniform", [0.25; 4]), ("zipf --skew 0", [0.25; 4])] {
        let string = pages(&format!("{kind} --pages 4 --length 4e4"));
        for (page, share) in (0..).zip(shares) {
            let seen = string.iter().filter(|&&other| other == page).count() as f64 / 4e4;
            assert!((seen - share).abs() < 0.01, "{kind}: page {page} has {seen}");
        }
    }
}

#[test]
fn the_seed_alone_decides_the_pages() {
    assert_eq!(pages("uniform"), pages("uniform --writes 50%"));
    assert_ne!(pages("uniform"), pages("uniform --seed 2"));
    let writes = upager("gen uniform --writes 30%").succeeded().text().matches(":w").count();
    assert!((2800..3200).contains(&writes), "{writes}");
}

#[test]
fn localities_stay_for_a_while_and_then_move() {
    let string = pages("localities --pages 1000 --locality 5 --stay 200 --length 2000");
    let sets: BTreeSet<BTreeSet<_>> = string.chunks(200).map(BTreeSet::from_iter).collect();
    assert!(sets.len() > 5 && sets.iter().all(|set| set.len() == 5), "{sets:?}");
}

#[test]
fn a_walk_keeps_to_the_edges() {
    let ring = pages("walk --pages 9");
    assert!(ring.windows(2).all(|step| [1, 8].contains(&step[0].abs_diff(step[1]))));
    let directory = support::scratch();
    let graph = directory.path().join("star");
    std::fs::write(&graph, "hub a\nhub b\nc hub\n").unwrap();
    let text = upager(&format!("gen walk --graph '{}'", graph.display())).succeeded().text();
    assert!(text.lines().step_by(2).all(|page| page == "hub"));
    assert_eq!(BTreeSet::from_iter(text.lines().skip(1).step_by(2)), ["a", "b", "c"].into());
}

#[test]
fn the_adversary_makes_every_online_policy_fault_every_time() {
    let policies = list("policies", &upager("policies --json -"));
    for name in policies.iter().map(|policy| policy["name"].as_str().unwrap()) {
        if matches!(name, "min" | "far") {
            upager(&format!("gen adversary -k 10 -p {name}")).exited_with(2).said(name);
            continue;
        }
        let trace = Generated::new(&format!("adversary -k 10 -p {name} -n 1000 --writes 0.3"));
        let faults = simulated_faults(&format!("-k 10 -p {name},min {trace}"));
        assert!(faults[0] == 1000 && faults[1] <= 110, "{name}: {faults:?}");
    }
}

#[test]
fn lfu_and_lifo_are_worse_than_min_without_bound() {
    for (name, length) in [("lfu", 1000), ("lfu", 100_000), ("lifo", 1000), ("lifo", 100_000)] {
        let trace = Generated::new(&format!("bad-{name} -k 4 --length {length}"));
        let faults = simulated_faults(&format!("-k 4 -p {name},min {trace}"));
        assert!(faults[0] > length / 3 && faults[1] == 5, "{name}: {faults:?}");
    }
}

#[test]
fn random_is_k_times_worse_than_min() {
    let trace = Generated::new("bad-random -k 8 --length 3e5");
    let faults = simulated_faults(&format!("-k 8 -p random,min {trace}"));
    assert!((7.2..8.8).contains(&(faults[0] as f64 / faults[1] as f64)), "{faults:?}");
}

#[test]
fn both_formats_hold_the_same_string() {
    let counts = |format| {
        let trace = Generated::new(&format!("zipf --writes 0.4 --trace-format {format}"));
        let results = list("results", &upager(&format!("sim -k 9,99 -p lru,far --json - {trace}")));
        (numbers(&results, "faults"), numbers(&results, "writebacks"))
    };
    assert_eq!(counts("ids"), counts("upager"));
}

#[test]
fn senseless_requests_are_refused() {
    for (arguments, cause) in [
        ("zipf --pages 0", "from 1 to"),
        ("zipf --length 1e15", "from 1 to"),
        ("zipf --skew nan", "from 0 to 100"),
        ("loop --writes 30", "30%"),
        ("loop --skew 2", "is for zipf"),
        ("adversary", "needs --frames"),
        ("bad-lfu -k 1", "at least 2"),
        ("localities --pages 5 --locality 6", "exceeds"),
    ] {
        upager(&format!("gen {arguments}")).exited_with(2).said(cause);
    }
}

#[test]
fn no_page_comes_twice_in_a_row_if_that_is_asked_for() {
    for kind in ["uniform", "zipf --skew 3", "localities --locality 2"] {
        let has_repeat = |flag| {
            let string = pages(&format!("{kind} --pages 5 --length 500 {flag}"));
            assert_eq!(string.len(), 500);
            string.windows(2).any(|pair| pair[0] == pair[1])
        };
        assert!(has_repeat("") && !has_repeat("--no-repeats"), "{kind}");
    }
    for (kind, remedy) in [
        ("uniform --pages 1", "at least 2 --pages"),
        ("localities --pages 5", "--locality of at least 2"),
        ("zipf --skew 50", "--skew of at most 8"),
        ("loop", "is for uniform, zipf, localities"),
    ] {
        upager(&format!("gen {kind} --no-repeats")).said(remedy);
    }
}
