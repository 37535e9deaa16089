//! `upager size` as a test: `--at-most`, `--baseline`, `--repeat`, `--prepare` and `--confirm`.
//!
//! `--confirm` makes a cgroup where it can, so here it runs only as a user who cannot.

use super::support::{c_program, installed, is_root, ready, scratch, workloads};
use super::*;

fn writes(mib: u64) -> String {
    format!("{} loop --pages {} --passes 2 --write", workloads(), mib * MIB / bytes_of(1))
}

#[test]
fn memory_that_is_never_used_again_does_not_pass_a_limit() {
    let idle = format!("{} idle", c_program("needs"));
    upager(&format!("size --at-most 60M -- {idle}"))
        .exited_with(3)
        .said("more than --at-most 60.0 MiB");
    upager(&format!("size --at-most 30M -- {}", writes(16))).succeeded();
}

#[test]
fn growth_above_a_baseline_fails_and_is_named() {
    let directory = scratch();
    let baseline = directory.path().join("old.json").display().to_string();
    upager(&format!("size --json {baseline} -- {}", writes(64))).succeeded();
    let against =
        |flags, mib| upager(&format!("size --baseline {baseline} {flags} -- {}", writes(mib)));
    against("--at-most +10%", 64).succeeded().said("baseline");
    against("--at-most +50M", 96).succeeded();
    let grown = against("--at-most +10%", 96);
    for row in ["private", "process upager-workloads"] {
        let line = grown.exited_with(3).stderr.lines().find(|line| line.starts_with(row));
        assert!(line.is_some_and(|it| it.contains("+31.") || it.contains("+32.")), "{grown}");
    }
    against("--swap", 1).exited_with(1).said("make a new baseline");
}

#[test]
fn a_released_answer_is_a_baseline_only_for_one_with_swap() {
    let old = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/release/files/63f0fec/size.json");
    upager(&format!("size --baseline {old} -- true")).exited_with(1).said("add --swap");
    if ready(&[]) {
        upager(&format!("size --swap --baseline {old} --at-most +1% -- true")).succeeded();
    }
}

#[test]
fn the_answer_is_the_largest_of_the_runs_and_each_is_prepared() {
    let directory = scratch();
    let log = directory.path().join("log").display().to_string();
    let script =
        format!("cat; [ $(wc -l <{log}) = 2 ] && exec {}; exec {}", writes(40), writes(30));
    let flags = format!("--repeat 3 --prepare \"echo >>{log}\" --json {log}.json");
    let line = format!("echo input | {} size {flags} -- sh -c '{script}'", support::upager());
    let finished = support::alone(&["sh", "-c", &line]);
    assert_eq!(
        finished.succeeded().said("the largest of 3 runs").text().matches("input").count(),
        1
    );
    let size: Value =
        serde_json::from_slice(&std::fs::read(format!("{log}.json")).unwrap()).unwrap();
    let [first, second, third] = [0, 1, 2].map(|nth| number(&size, &format!("/size/runs/{nth}")));
    assert!(bytes_of(second) >= bytes_of(first.max(third)) + 6 * MIB, "{size}");
    assert_eq!(second, number(&size, "/size/frames"), "{size}");
    upager("size --prepare false -- true").exited_with(1).said("--prepare failed");
}

#[test]
fn without_a_cgroup_a_second_run_must_do_the_same_work_and_stay_below() {
    if !is_root() || !installed(&["setpriv"]) {
        return;
    }
    let directory = tempfile::tempdir_in("/var/tmp").unwrap();
    start("chmod", &format!("777 {}", directory.path().display())).finish().succeeded();
    let done = directory.path().join("done").display().to_string();
    let make = format!("sh -c '[ -e {done} ] || ./needs once; touch {done}'");
    as_nobody("", &format!("size --confirm -- {make}"))
        .exited_with(1)
        .said("did other work")
        .said("--prepare");
    let finished =
        as_nobody("", &format!("size --confirm --prepare 'rm {done}' --json - -- {make}"));
    assert_eq!(
        json(finished.succeeded().said("no cgroup"))["size"]["confirmed"]["by"],
        "second-run"
    );
    let grows = format!("sh -c 'rm {done} || ./needs once'");
    as_nobody("", &format!("size --confirm -- {grows}")).exited_with(1).said("above the limit");
}
