//! A short run of the model test. `scripts/soak` makes long ones.

use crate::support::{Run, alone, c_program, ready};

/// Twelve seeds in a row cover every number of threads, with and without a timer.
const SEEDS: std::ops::RangeInclusive<u64> = 1..=12;

#[test]
fn the_model_describes_the_kernel() {
    for seed in SEEDS {
        alone(&[&*c_program("model"), &seed.to_string(), "1000"]).succeeded();
    }
}

fn agrees_with_the_model(policy: &str, frames: u64, steps: &str) {
    if !ready(&[]) {
        return;
    }
    for seed in SEEDS {
        let flags = format!("--frames {frames} --policy {policy}");
        let run = Run::new(&flags, &[&*c_program("model"), &seed.to_string(), steps]).success();
        assert!(run.count("refaults") > 0, "{}", *run);
    }
}

#[test]
fn every_byte_is_right_under_fifo() {
    agrees_with_the_model("fifo", 16, "150");
}

#[test]
fn every_byte_is_right_under_clock() {
    agrees_with_the_model("clock", 48, "150");
}

#[test]
fn every_byte_is_right_under_lru() {
    agrees_with_the_model("lru", 32, "30");
}
