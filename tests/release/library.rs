//! The released examples, and a file that the released `Region` wrote.

#![allow(unsafe_code)]

use upager::region::{Pool, ReadOnly};

use super::*;

fn example(name: &str, arguments: &[&str]) -> String {
    let mut run = Command::new(env!("CARGO"));
    run.args(["run", "--quiet", "--example", &format!("released_{name}")]);
    run.args((!cfg!(debug_assertions)).then_some("--release")).arg("--").args(arguments);
    run.current_dir(env!("CARGO_MANIFEST_DIR"));
    Running::start(run).timeout(900).finish().succeeded().text()
}

#[test]
fn the_examples_compile_and_do_what_they_did() {
    let arguments = ["sim", "-k", "2", "-p", "clean-first", "--refs", "1:w 2 3 1", "--json", "-"];
    let json: Value = serde_json::from_str(&example("custom_policy", &arguments)).unwrap();
    assert_eq!(json["results"][0]["faults"], 3);
    if !support::ready(&[]) {
        return;
    }
    assert!(example("sort_file", &["4", "1"]).contains("the same keys, in order"));
    assert!(example("custom_store", &[]).starts_with("32768 KiB live in 1024 KiB of frames"));
    assert!(example("scan_with_hints", &[]).contains("with hints: 0 faults, 6592 pages loaded"));
}

#[test]
fn a_region_reads_the_whole_file() {
    if !support::ready(&[]) {
        return;
    }
    let file = std::fs::File::open(files().join("region.bin")).unwrap();
    // SAFETY: nothing writes to the released files.
    let region = unsafe { ReadOnly::file(&Pool::new(4096).unwrap(), file) }.unwrap();
    assert!(region.iter().copied().eq((0..3 * 4096 + 100).map(|at| (at % 251) as u8)));
}
