//! Linux 6.12 with `proc_mem.force_override=never`, and five levels of page tables.

use crate::program;
use crate::support::{Run, alone, upager};

#[test]
#[ignore = "needs scripts/test-guest"]
fn pages_that_the_pager_may_not_read_stay_and_doctor_tells() {
    assert!(alone(&[&upager(), "doctor"]).succeeded().text().contains("proc_mem.force_override"));
    for flags in ["--frames 64 --policy clock", "--frames 64 --policy fifo"] {
        let run = Run::new(flags, &program("unreadable_pages", "")).success();
        assert!(run.count("wired_frames") >= 16, "{}", *run);
    }
}

#[test]
#[ignore = "needs scripts/test-guest"]
fn calls_reach_pages_above_47_bits_in_either_mode() {
    let command = program("high_addresses", "");
    alone(&command).succeeded();
    for mode in ["full --policy clock", "rootless --policy clock", "rootless --policy fifo"] {
        Run::new(&format!("--frames 64 --mode {mode}"), &command).success();
    }
}
