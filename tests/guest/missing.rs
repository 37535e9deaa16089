//! What a machine lacks is refused, and named. These run on any machine.

use std::fs;

use crate::support::{Run, alone, ready, upager, walker};

fn doctor_finds(subject: &str) -> bool {
    let text = alone(&[&upager(), "doctor"]).text();
    let mut lines = text.lines().filter_map(|line| line.trim_start().split_once(' '));
    let line = lines.find(|(_, rest)| rest.trim_start().starts_with(subject));
    line.unwrap_or_else(|| panic!("doctor is silent on {subject}: {text}")).0 == "ok"
}

#[test]
fn a_sampler_works_or_is_refused_with_its_kernel_option_as_doctor_says() {
    if !ready(&[]) {
        return;
    }
    for (sampler, option) in
        [("idle", "CONFIG_IDLE_PAGE_TRACKING"), ("soft-dirty", "CONFIG_MEM_SOFT_DIRTY")]
    {
        let run = Run::new(&format!("--frames 64 --sampler {sampler}"), &["echo", "ran"]).outcome();
        if doctor_finds(sampler) {
            assert_eq!(run.succeeded().text(), "ran\n");
            assert_eq!(run.result["sampler"], sampler);
        } else {
            assert_eq!(run.exited_with(125).said(option).said("--sampler trap").text(), "");
        }
    }
}

#[test]
fn loads_are_counted_by_node_only_where_there_are_several() {
    if ready(&[]) {
        let nodes = fs::read_to_string("/sys/devices/system/node/has_memory").unwrap_or_default();
        let run = Run::new("--frames 2", &[&walker(), "1 2 3"]).success();
        assert_eq!(run.result["local_loads"].is_u64(), nodes.contains(['-', ',']), "{}", *run);
    }
}

#[test]
fn the_kernels_reclaim_refuses_the_flags_of_the_pager() {
    for flag in ["--sampler trap", "--fast", "--optimal"] {
        let run = Run::new(&format!("--frames 512 --policy kernel {flag}"), &["true"]).outcome();
        run.exited_with(125).said("runs no pager");
    }
}
