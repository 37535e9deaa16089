//! The examples do what they say.

use super::*;

/// What it printed.
fn example(name: &str, arguments: &[&str]) -> String {
    let mut run = Command::new(env!("CARGO"));
    run.args(["run", "--quiet", "--example", name]).current_dir(env!("CARGO_MANIFEST_DIR"));
    run.args((!cfg!(debug_assertions)).then_some("--release")).arg("--").args(arguments);
    Running::start(run).timeout(900).finish().succeeded().text()
}

fn numbers(line: &str) -> Vec<u64> {
    line.split(' ').filter_map(|word| word.parse().ok()).collect()
}

#[test]
fn a_file_sixteen_times_the_cap_is_sorted() {
    if can_page() {
        let text = example("sort_file", &["16", "1"]);
        assert!(
            text.contains("peak_resident: 16,") && text.contains("the same keys, in order"),
            "{text}"
        );
    }
}

#[test]
fn a_scan_with_hints_loads_a_third_of_what_lru_does() {
    if can_page() {
        let faults_and_loads = Vec::from_iter(example("scan_with_hints", &[]).lines().map(numbers));
        assert_eq!(faults_and_loads, [[0; 2].map(|_| 8 * 2560), [0, 2560 + 7 * 576]]);
    }
}

#[test]
fn a_custom_store_holds_more_than_its_size() {
    if can_page() {
        let [length, cap, store] = numbers(&example("custom_store", &[]))[..] else { panic!() };
        assert!(store > 0 && cap + store < length / 4);
    }
}
