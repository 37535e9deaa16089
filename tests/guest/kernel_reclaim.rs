//! `--policy kernel`.

use std::fs;

use nix::sys::signal::Signal;

use crate::support::{Run, alone, upager};
use crate::{assert_inexact, set_up_guest, workload};

const FLAGS: &str = "--memory 4M --policy kernel";
const CONTROL: &str = "/sys/fs/cgroup/cgroup.subtree_control";

fn set_up(has_swap: bool, has_controller: bool) {
    set_up_guest("swapoff /dev/zram0 || true; echo 1 >/sys/block/zram0/reset");
    set_up_guest(&format!("echo {}memory >{CONTROL}", if has_controller { '+' } else { '-' }));
    if has_swap {
        set_up_guest("echo 64M >/sys/block/zram0/disksize; mkswap /dev/zram0; swapon /dev/zram0");
    }
}

fn assert_no_cgroup_is_left() {
    let entries = fs::read_dir("/sys/fs/cgroup").unwrap().map(|entry| entry.unwrap().file_name());
    let left = Vec::from_iter(entries.filter(|name| name.to_string_lossy().starts_with("upager")));
    assert!(left.is_empty(), "{left:?}");
}

#[test]
#[ignore = "needs scripts/test-guest"]
fn it_turns_on_neither_swap_nor_a_controller() {
    for (has_swap, has_controller, lack) in [(false, true, "swap"), (true, false, "a cgroup")] {
        set_up(has_swap, has_controller);
        let state = || ["/proc/swaps", CONTROL].map(|file| fs::read_to_string(file).unwrap());
        let before = state();
        let run = Run::new(FLAGS, &["echo", "ran"]).outcome();
        assert_eq!(run.exited_with(125).said(&format!("needs {lack}")).text(), "");
        assert_eq!(state(), before);
    }
}

#[test]
#[ignore = "needs scripts/test-guest"]
fn a_loop_of_twice_the_cap_refaults_in_each_pass_and_one_that_fits_never() {
    set_up(true, true);
    let run = Run::new(FLAGS, &workload("loop --pages 2048 --passes 2 --write")).success();
    assert!((1024..=2300).contains(&run.count("refaults")), "{}", *run);
    assert!((2048..=4500).contains(&run.count("first_touches")), "{}", *run);
    assert_eq!(run.count("faults"), run.count("first_touches") + run.count("refaults"));
    assert!(run.count("writebacks") >= 2048 && run.count("evictions") >= 2048, "{}", *run);
    assert_eq!([run.count("frames"), run.count("peak_resident")], [1024, 1024]);
    assert_inexact(&run, "file pages");
    assert_inexact(&run, "reads ahead");

    let run = Run::new(FLAGS, &workload("loop --pages 256 --passes 2 --write")).success();
    assert_eq!([run.count("refaults"), run.count("evictions")], [0, 0]);
    assert_no_cgroup_is_left();
}

#[test]
#[ignore = "needs scripts/test-guest"]
fn the_result_has_the_fields_of_any_other() {
    set_up(true, true);
    let [kernel, clock] = [FLAGS, "--memory 4M"].map(|flags| {
        let result = Run::new(flags, &["true"]).success().result;
        Vec::from_iter(result.as_object().unwrap().keys().cloned())
    });
    assert_eq!(kernel, clock);
}

#[test]
#[ignore = "needs scripts/test-guest"]
fn compare_takes_it_among_other_policies() {
    set_up(true, true);
    let flags = crate::words(upager(), "compare -m 4M -p fifo,kernel,clock --json - -- echo same");
    let json: serde_json::Value =
        serde_json::from_slice(&alone(&flags).succeeded().stdout).unwrap();
    let results = json["results"].as_array().unwrap();
    assert_eq!(Vec::from_iter(results.iter().map(|it| &it["policy"])), ["fifo", "kernel", "clock"]);
    assert!(results.iter().all(|it| it["same_output"] == true), "{json}");
}

#[test]
#[ignore = "needs scripts/test-guest"]
fn it_ends_as_the_program_does() {
    set_up(true, true);
    let shell = |script| Run::new(FLAGS, &["sh", "-c", script]);
    shell("exit 7").outcome().exited_with(7);
    shell("kill -SEGV $$").outcome().exited_with(139).said("SIGSEGV");
    Run::new(FLAGS, &["no-such-program"]).outcome().exited_with(127);
    assert_eq!(shell("(sleep 0.3; echo late) &").success().text(), "late\n");

    let run = shell("echo started; exec sleep 1000");
    let mut running = run.start();
    running.wait_for("started");
    running.process().signal(Signal::SIGTERM);
    run.finish(running).exited_with(143).said("major");
    assert_no_cgroup_is_left();
}

#[test]
#[ignore = "needs scripts/test-guest"]
fn warm_up_and_duration_hold() {
    set_up(true, true);
    let [cold, warm] = ["", "--warmup 1000"].map(|warmup| {
        let command = workload("loop --pages 2048 --passes 1 --write");
        Run::new(&format!("{FLAGS} {warmup}"), &command).success().count("faults")
    });
    assert!(warm + 900 < cold, "{warm} faults after a warm-up, and {cold} without");
    let flags = format!("{FLAGS} --warmup 100ms --duration 100ms");
    let run = Run::new(&flags, &["sh", "-c", "trap '' TERM; sleep 1000"]).success();
    run.said("ended by --duration");
    assert_no_cgroup_is_left();
}

#[test]
#[ignore = "needs scripts/test-guest"]
fn a_cap_that_the_kernel_cannot_keep_is_an_error() {
    set_up(true, true);
    let run = Run::new("--frames 2 --policy kernel", &workload("loop --write")).outcome();
    run.exited_with(125).said("out of memory");
    assert_no_cgroup_is_left();
}

#[test]
#[ignore = "needs scripts/test-guest"]
fn a_user_needs_a_delegated_cgroup() {
    set_up(true, true);
    let as_nobody = format!("exec su nobody -c '{} run {FLAGS} -- true'", upager());
    alone(&["sh", "-c", &as_nobody]).exited_with(125).said("that this user may write");
    set_up_guest(
        "cd /sys/fs/cgroup; mkdir -p user/shell; echo +memory >user/cgroup.subtree_control
         chown -R nobody user",
    );
    let script = format!("echo $$ >/sys/fs/cgroup/user/shell/cgroup.procs; {as_nobody}");
    let delegated = alone(&["sh", "-c", &script]);
    set_up_guest("rmdir /sys/fs/cgroup/user/shell /sys/fs/cgroup/user");
    delegated.succeeded().said("major");
}
