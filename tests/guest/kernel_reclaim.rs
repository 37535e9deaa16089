//! `--policy kernel`.

use std::ffi::OsString;
use std::fs;

use nix::sys::signal::Signal;

use crate::support::{Process, Run, alone, upager, wait_until};
use crate::{assert_inexact, set_up_guest, workload};

const FLAGS: &str = "--memory 4M --policy kernel";
const CONTROL: &str = "/sys/fs/cgroup/cgroup.subtree_control";

pub fn set_up(has_swap: bool, has_controller: bool) {
    set_up_guest("swapoff /dev/zram0 || true; echo 1 >/sys/block/zram0/reset");
    set_up_guest(&format!("echo {}memory >{CONTROL}", if has_controller { '+' } else { '-' }));
    if has_swap {
        set_up_guest("echo 64M >/sys/block/zram0/disksize; mkswap /dev/zram0; swapon /dev/zram0");
    }
}

fn cgroups_left() -> Vec<OsString> {
    let entries = fs::read_dir("/sys/fs/cgroup").unwrap().map(|entry| entry.unwrap().file_name());
    entries.filter(|name| name.to_string_lossy().starts_with("upager")).collect()
}

pub fn assert_no_cgroup_is_left() {
    assert_eq!(cgroups_left(), [""; 0]);
}

/// A cgroup below the root, with upager in its child `shell`. Both are removed when it is dropped.
struct Service(&'static str);

impl Service {
    fn new(name: &'static str, settings: &str) -> Self {
        set_up_guest(&format!("cd /sys/fs/cgroup; mkdir -p {name}/shell; cd {name}; {settings}"));
        Self(name)
    }

    fn around(&self, run: Run) -> Run {
        let enter = format!("echo $$ >/sys/fs/cgroup/{}/shell/cgroup.procs; exec \"$@\"", self.0);
        run.through(&["sh", "-ec", &enter, "sh"])
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        alone(&["sh", "-c", &format!("cd /sys/fs/cgroup; rmdir {0}/shell {0}", self.0)]);
    }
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
        // Under the kernel's reclaim, upager holds no pages.
        let names = result.as_object().unwrap().keys();
        Vec::from_iter(names.filter(|name| !name.starts_with("own_bytes")).cloned())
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

#[test]
#[ignore = "needs scripts/test-guest"]
fn the_limits_of_upagers_own_cgroup_bind_the_program() {
    set_up(true, true);
    let run = |flags| Run::new(flags, &workload("loop --pages 4096 --passes 2 --write"));
    let small = Service::new("small", "echo 12M >memory.max");
    let outcome = small.around(run("--memory 32M --policy kernel")).success();
    // A cgroup's peak includes a batch of 64 pages for each core that its parent then refuses.
    assert!(
        outcome.count("peak_resident") <= 3072 + 2 * 64 && outcome.count("refaults") > 0,
        "{}",
        *outcome
    );
    outcome.said("allows only 12.0 MiB");

    let no_swap = Service::new("no-swap", "echo 0 >memory.swap.max");
    no_swap.around(run(FLAGS)).outcome().exited_with(125).said("out of memory");
    assert_no_cgroup_is_left();
}

#[test]
#[ignore = "needs scripts/test-guest"]
fn no_process_of_the_program_outlives_a_killed_upager() {
    set_up(true, true);
    let service = Service::new("killed", "");
    for killed in ["process", "group", "cgroup"] {
        let script = "setsid sh -c 'echo started; exec sleep 1000' & wait";
        let run = service.around(Run::new(FLAGS, &["sh", "-c", script]));
        let mut running = run.start();
        running.wait_for("started");
        let started = running.process().descendants();
        assert!(started.len() >= 2, "{started:?}");
        match killed {
            "process" => running.process().signal(Signal::SIGKILL),
            "group" => running.signal_group(Signal::SIGKILL),
            _ => set_up_guest("echo 1 >/sys/fs/cgroup/killed/cgroup.kill"),
        }
        running.finish();
        let have_ended = || !started.iter().copied().any(Process::is_alive);
        wait_until("the program has ended", || have_ended().then_some(()));
        assert_no_cgroup_is_left();
    }
}

#[test]
#[ignore = "needs scripts/test-guest"]
fn pages_of_zeros_count_as_swapped_though_no_device_sees_them() {
    set_up(true, true);
    let fill = ["dd", "if=/dev/zero", "of=/dev/null", "bs=12M", "count=2"];
    let run = Run::new(FLAGS, &fill).success();
    assert!(run.count("writebacks") >= 4096 && run.count("store_reads") >= 2048, "{}", *run);
}

#[test]
#[ignore = "needs scripts/test-guest"]
fn the_program_keeps_its_address_randomisation() {
    set_up(true, true);
    assert_eq!(Run::new(FLAGS, &["cat", "/proc/self/personality"]).success().text(), "00000000\n");
}
