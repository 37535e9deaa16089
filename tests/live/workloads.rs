//! The workloads pass their own checks, alone and paged.

use crate::support::{Run, alone, ready, workloads};

const WORKLOADS: [&str; 13] = [
    "sequential --pages 500 --fill",
    "loop --pages 300 --stride -6 --write",
    "loop --pages 300 --stride 7 --fill --threads 3",
    "uniform --pages 300 --write --threads 2",
    "zipf --pages 300 --fill --write --seed 5",
    "matrix --size 80 --order rows",
    "matrix --size 80 --order columns",
    "matrix --size 84 --order tiled --tile 16",
    "quicksort --count 100000",
    "mergesort --count 30000",
    "hash-join --rows 5000 --probes 5000",
    "stack",
    "mappings --count 200 --pages 3",
];

pub fn command(arguments: &str) -> Vec<String> {
    [workloads()].into_iter().chain(arguments.split(' ').map(str::to_owned)).collect()
}

#[test]
fn each_passes_alone() {
    for workload in WORKLOADS {
        assert!(alone(&command(workload)).succeeded().text().starts_with("ok: "), "{workload}");
    }
}

#[test]
fn each_gives_the_same_output_when_paged() {
    if !ready(&[]) {
        return;
    }
    for workload in WORKLOADS {
        let run = Run::new("--frames 48", &command(workload)).success();
        assert_eq!(run.text(), alone(&command(workload)).text(), "{workload}");
        assert!(run.count("evictions") > 0, "{}", *run);
    }
}

#[test]
fn a_loop_larger_than_memory_faults_at_every_touch_of_every_pass() {
    if !ready(&[]) {
        return;
    }
    // The stride shares a factor with the number of pages.
    for order in ["--stride 6", "--shuffle"] {
        let [few, many] = [2, 5].map(|passes| {
            let command = command(&format!("loop --pages 300 {order} --passes {passes}"));
            Run::new("--frames 299 --policy fifo", &command).exact().success().count("faults")
        });
        assert_eq!(many - few, 3 * 300, "{order}");
    }
}

#[test]
fn tiles_save_most_of_the_faults_of_multiplying_by_columns() {
    if !ready(&[]) {
        return;
    }
    let [columns, tiled] = ["columns", "tiled"].map(|order| {
        let command = command(&format!("matrix --size 64 --tile 8 --order {order}"));
        Run::new("--frames 14 --policy fifo", &command).exact().success().count("faults")
    });
    assert!(columns > 4 * tiled, "{columns} by columns, {tiled} in tiles");
}
