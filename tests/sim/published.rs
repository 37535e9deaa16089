//! Counts on real traces. The folder that UPAGER_TRACES names holds them, with `expected.csv` and
//! `expected-more.csv` (file, policy, frames, faults) and `writebacks.csv` (file, policy, frames, writebacks).

use std::collections::{BTreeMap, BTreeSet};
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
    assert_counts("expected-more.csv", "faults");
}

#[test]
fn writebacks_on_real_traces_are_the_expected_ones() {
    assert_counts("writebacks.csv", "writebacks");
}

#[test]
fn real_traces_draw_no_warning() {
    let Some(folder) = folder() else { return };
    let mut table = csv::Reader::from_path(folder.join("expected.csv")).unwrap();
    for file in BTreeSet::from_iter(table.records().map(|row| row.unwrap()[0].to_owned())) {
        let output = upager("sim -k 10", &[folder.join(&file).to_str().unwrap()], "");
        assert_eq!(String::from_utf8_lossy(&output.stderr), "", "{file}");
    }
}
