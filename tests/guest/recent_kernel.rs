//! Linux 6.12 with `proc_mem.force_override=never`, five levels of page tables, zswap and all
//! controllers of cgroups.

use crate::support::{Run, alone, c_program, upager};
use crate::{program, set_up_guest, workload};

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

/// Runs `work` with swap on the guest's disk, and with these controllers handed down from the root.
fn with_swap<T>(controllers: &str, work: impl FnOnce() -> T) -> T {
    set_up_guest(&format!(
        "mkswap /dev/nvme0n1; swapon /dev/nvme0n1
         echo {controllers} >/sys/fs/cgroup/cgroup.subtree_control"
    ));
    let result = work();
    set_up_guest("swapoff /dev/nvme0n1");
    result
}

#[test]
#[ignore = "needs scripts/test-guest"]
fn the_kernels_reclaim_counts_what_it_keeps_in_zswap() {
    let run =
        Run::new("--memory 8M --policy kernel", &workload("loop --pages 4096 --passes 2 --write"));
    set_up_guest("echo Y >/sys/module/zswap/parameters/enabled");
    let run = with_swap("+memory", || run.outcome());
    set_up_guest("echo N >/sys/module/zswap/parameters/enabled");
    run.succeeded();
    assert!((4096..=run.count("evictions")).contains(&run.count("writebacks")), "{}", *run);
    assert!(run.count("store_reads") >= 2048, "{}", *run);
}

#[test]
#[ignore = "needs scripts/test-guest"]
fn the_kernels_reclaim_keeps_the_limits_of_every_controller() {
    let enter = "cd /sys/fs/cgroup; mkdir service; cd service
        echo 20 >pids.max; echo 90000 100000 >cpu.max; echo 0 >cpuset.cpus
        echo $(cat /sys/block/nvme0n1/dev) wbps=50000000 >io.max; echo $$ >cgroup.procs; exec \"$@\"";
    let show = "cd /sys/fs/cgroup$(cut -d: -f3 /proc/self/cgroup)/..
        cat pids.max cpu.max cpuset.cpus; cut -d' ' -f3 io.max";
    let run = Run::new("--memory 8M --policy kernel", &["sh", "-c", show]);
    let run = run.through(&["sh", "-ec", enter, "sh"]);
    let run = with_swap("+memory +pids +cpu +cpuset +io", || run.outcome());
    assert_eq!(run.succeeded().text(), "20\n90000 100000\n0\nwbps=50000000\n");
}

#[test]
#[ignore = "needs scripts/test-guest"]
fn an_unseen_spike_in_small_huge_pages_counts_whole() {
    let choose = |small: &str, large: &str| {
        set_up_guest(&format!(
            "cd /sys/kernel/mm/transparent_hugepage
             echo {small} >hugepages-64kB/enabled; echo {large} >hugepages-2048kB/enabled"
        ));
    };
    let unseen = format!("kill -STOP $PPID; {} huge; kill -CONT $PPID", c_program("needs"));
    choose("always", "never");
    let finished = alone(&[&upager(), "size", "--json", "-", "--", "sh", "-c", &unseen]);
    choose("never", "inherit");
    let result: serde_json::Value = serde_json::from_slice(&finished.succeeded().stdout).unwrap();
    let mib = result["size"]["limit"].as_u64().unwrap() >> 20;
    assert!((66..=80).contains(&mib), "{finished}");
}
