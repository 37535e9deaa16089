//! The samplers `idle` and `soft-dirty`.

use std::collections::BTreeMap;
use std::sync::Mutex;

use crate::support::{Run, alone, scratch, upager};
use crate::{assert_inexact, program, workload};

const TIMED: [&str; 2] = ["idle", "soft-dirty"];
const FRAMES: u64 = 256;
const HOT: u64 = 192;
const COLD: u64 = 300;
/// Each reads a cold page that has long been evicted, so no policy here refaults less often.
const STEPS: u64 = 400;

fn hot_set(access: &str, policy: &str, sampler: &str) -> Run {
    let flags = format!("--frames {FRAMES} --policy {policy} --sampler {sampler} --interval 2ms");
    Run::new(&flags, &program("hot_set", &format!("{access} {HOT} {COLD} {STEPS}"))).exact()
}

fn refaults(access: &'static str, policy: &'static str, sampler: &'static str) -> u64 {
    static KNOWN: Mutex<BTreeMap<[&str; 3], u64>> = Mutex::new(BTreeMap::new());
    let mut known = KNOWN.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
    *known.entry([access, policy, sampler]).or_insert_with(|| {
        let refaults = hot_set(access, policy, sampler).success().count("refaults");
        println!("{policy} with {sampler}, hot set to {access}: {refaults} refaults");
        refaults
    })
}

/// FIFO ignores references, so it refaults alike whether the hot set is read or written.
fn fifo() -> u64 {
    refaults("read", "fifo", "none")
}

#[track_caller]
fn assert_keeps_the_hot_set(access: &'static str, policy: &'static str, sampler: &'static str) {
    let (sampled, trap) = (refaults(access, policy, sampler), refaults("read", "clock", "trap"));
    assert!(2 * sampled < fifo(), "{policy}: {sampled} refaults, and {} under fifo", fifo());
    assert!(2 * sampled < 3 * trap, "{policy}: {sampled} refaults, and {trap} with trap");
}

#[test]
#[ignore = "needs scripts/test-guest"]
fn clock_with_idle_keeps_a_hot_set_that_is_only_read() {
    assert_keeps_the_hot_set("read", "clock", "idle");
}

#[test]
#[ignore = "needs scripts/test-guest"]
fn clock_with_soft_dirty_keeps_a_hot_set_that_is_written() {
    assert_keeps_the_hot_set("write", "clock", "soft-dirty");
}

#[test]
#[ignore = "needs scripts/test-guest"]
fn clock_with_soft_dirty_loses_a_hot_set_that_is_only_read() {
    let sampled = refaults("read", "clock", "soft-dirty");
    assert!(10 * sampled > 9 * fifo(), "{sampled} refaults, and {} under fifo", fifo());
}

#[test]
#[ignore = "needs scripts/test-guest"]
fn policies_that_need_an_order_or_a_tick_keep_the_hot_set_too() {
    assert_keeps_the_hot_set("read", "lru", "idle");
    assert_keeps_the_hot_set("read", "aging", "idle");
    assert_keeps_the_hot_set("write", "lru", "soft-dirty");
}

#[test]
#[ignore = "needs scripts/test-guest"]
fn the_fault_that_loads_a_page_is_not_seen_as_a_second_use() {
    for sampler in TIMED {
        let flags = format!("--frames 256 --sampler {sampler} --interval 2ms");
        let string: String = (0..600).map(|page| format!("{page}:w ")).collect();
        let run = Run::new(&flags, &[crate::support::walker(), string]).exact().success();
        let (hits, passes) = (run.count("sampler_hits"), run.count("sampler_passes"));
        // A pass may fall between the loading of one page and the thread's return to it.
        assert!(passes > 5 && hits <= passes, "{}", *run);
    }
}

#[test]
#[ignore = "needs scripts/test-guest"]
fn a_result_says_that_it_is_approximate_and_what_is_not_seen() {
    for (sampler, reason) in [("idle", "approximate"), ("soft-dirty", "cannot see reads")] {
        let run = Run::new(&format!("--frames 64 --sampler {sampler}"), &["true"]).success();
        assert_inexact(&run, reason);
        assert_eq!(run.count("soft_faults"), 0);
    }
}

#[test]
#[ignore = "needs scripts/test-guest"]
fn no_byte_is_lost() {
    for sampler in TIMED {
        let flags = format!("--frames 48 --sampler {sampler} --interval 1ms");
        let mut commands = vec![workload("zipf --pages 100 --passes 6 --fill --write --threads 2")];
        commands.extend([3, 4].map(|seed| program("model", &format!("{seed} 150"))));
        for command in commands {
            let run = Run::new(&flags, &command).success();
            assert!(run.count("refaults") > 0 && run.count("sampler_hits") > 0, "{}", *run);
        }
    }
}

#[test]
#[ignore = "needs scripts/test-guest"]
fn a_page_is_saved_if_and_only_if_it_was_written_between_passes() {
    for sampler in TIMED {
        let flags = format!("--frames 64 --policy fifo --sampler {sampler} --interval 1ms");
        let writebacks = |access| {
            Run::new(&flags, &program("late_write", access)).exact().success().count("writebacks")
        };
        assert_eq!(writebacks("write") - writebacks("read"), 32, "{sampler}");
    }
}

#[test]
#[ignore = "needs scripts/test-guest"]
fn the_simulator_repeats_a_sampled_run_from_its_trace() {
    let files = scratch();
    let trace = files.path().join("trace").to_string_lossy().into_owned();
    let live = hot_set("read", "clock", "idle").flag("--trace", &trace).success();
    let frames = FRAMES.to_string();
    let sim = alone(&[&upager(), "sim", "-k", &frames, "-p", "clock", "--json", "-", &trace]);
    let sim: serde_json::Value = serde_json::from_slice(&sim.succeeded().stdout).unwrap();
    assert_eq!(sim["results"][0]["faults"], live.result["faults"]);
    assert_eq!(sim["results"][0]["exact"], false);
}

#[test]
#[ignore = "needs scripts/test-guest"]
fn without_root_soft_dirty_works_and_idle_says_what_it_needs() {
    let run = |sampler| {
        let command = format!("{} run -k 64 --sampler {sampler} -- true", upager());
        alone(&["su", "nobody", "-c", &command])
    };
    run("soft-dirty").succeeded();
    run("idle").exited_with(125).said("needs root").said("--sampler trap");
}
