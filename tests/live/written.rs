//! `--sampler written`, which needs nothing of the kernel but write-protection.

use crate::support::{Run, c_program, ready};

#[test]
fn clock_keeps_the_pages_that_are_written() {
    if !ready(&[]) {
        return;
    }
    let run = |flags: &str| {
        let flags = format!("--frames 64 --interval 1ms {flags}");
        Run::new(&flags, &[c_program("hot_writes")]).exact().success()
    };
    let (blind, sampled) = (run("--sampler none"), run("--sampler written"));
    // 320 refaults are of the cold pages, under any policy.
    let extra = [&blind, &sampled].map(|run| run.count("refaults") - 320);
    assert!(2 * extra[1] < extra[0], "{}{}", *blind, *sampled);
    assert!(sampled.count("sampler_hits") > 0 && sampled.count("sampler_passes") > 0);
    sampled.said("cannot see reads");
}

#[test]
fn no_write_is_lost() {
    if !ready(&[]) {
        return;
    }
    for seed in 1..=4 {
        let command = [c_program("model"), seed.to_string(), "200".into()];
        Run::new("--frames 48 --sampler written --interval 1ms", &command).success();
    }
}
