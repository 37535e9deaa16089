//! Counts on real traces. The folder that UPAGER_TRACES names holds them, with `expected.csv`
//! (file, policy, frames, faults) and `writebacks.csv` (file, policy, frames, writebacks).

use std::collections::BTreeMap;
use std::path::PathBuf;

use super::*;

fn folder() -> Option<PathBuf> {
    let folder = std::env::var_os("UPAGER_TRACES").map(PathBuf::from);
    if folder.is_none() {
        support::skip("UPAGER_TRACES names no folder of real traces");
    }
    folder
}

fn assert_counts(table: &str, field: &str) {
    let Some(folder) = folder() else { return };
    let mut expected: BTreeMap<(String, String), (Vec<String>, Vec<u64>)> = BTreeMap::new();
    for row in csv::Reader::from_path(folder.join(table)).unwrap().records() {
        let row = row.unwrap();
        let (sizes, counts) = expected.entry((row[0].into(), row[1].into())).or_default();
        sizes.push(row[2].into());
        counts.push(row[3].parse().unwrap());
    }
    assert!(!expected.is_empty(), "{table} has no rows");
    for ((file, policy), (sizes, counts)) in expected {
        let flags = format!("-p {policy} -k {}", sizes.join(","));
        let found = sim(&flags, &[folder.join(&file).to_str().unwrap()], "");
        assert_eq!(column(&found, field), Value::from(counts), "{file} {flags}");
    }
}

#[test]
fn faults_on_real_traces_are_the_expected_ones() {
    assert_counts("expected.csv", "faults");
}

#[test]
fn writebacks_on_real_traces_are_the_expected_ones() {
    assert_counts("writebacks.csv", "writebacks");
}
