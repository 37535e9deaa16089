//! `upager size` beside real cgroups and real swap.

use crate::kernel_reclaim::{assert_no_cgroup_is_left, set_up};
use crate::support::{Finished, Running, alone, c_program, upager};
use crate::{set_up_guest, workload};

fn size(flags: &str, script: &str) -> Finished {
    alone(&["sh", "-c", &format!("{} size {flags} -- sh -c '{script}'", upager())])
}

#[test]
#[ignore = "needs scripts/test-guest"]
fn a_limit_is_confirmed_in_a_cgroup_that_has_no_swap() {
    set_up(true, true);
    let [small, large] =
        [2048, 8192].map(|it| workload(&format!("loop --pages {it} --passes 1 --write")).join(" "));
    size("--confirm", &small).succeeded().said("Confirmed: it ran in a cgroup");
    let grows = format!("[ -e /tmp/ran ] && exec {large}; touch /tmp/ran; exec {small}");
    size("--confirm", &grows).exited_with(1).said("the kernel killed it");
    assert_no_cgroup_is_left();
}

#[test]
#[ignore = "needs scripts/test-guest"]
fn a_process_that_is_swapping_is_told_that_it_is_short() {
    set_up(true, true);
    set_up_guest("mkdir /sys/fs/cgroup/tight; echo 8M >/sys/fs/cgroup/tight/memory.max");
    let mut command = std::process::Command::new("sh");
    let zipf = format!("{} private 4096 100 2000", c_program("steady_zipf"));
    command.args(["-c", &format!("echo $$ >/sys/fs/cgroup/tight/cgroup.procs; exec {zipf}")]);
    let mut process = Running::start(command);
    process.wait_for("ready");
    let id = process.process().0.to_string();
    let finished =
        alone(&[&upager(), "size", "--pid", &id, "--duration", "4s", "--at-most", "15M"]);
    drop(process);
    set_up_guest("rmdir /sys/fs/cgroup/tight");
    finished.exited_with(3).said("It is short of memory now");
}
