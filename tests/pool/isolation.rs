//! One job's trouble stays its own.

use std::fs;
use std::os::unix::fs::MetadataExt;

use nix::sys::signal::Signal;

use crate::fixture::{Daemon, number, workload};
use crate::support::{PAGE, alone, c_program, ready, scratch, wait_until};

#[test]
fn the_others_go_on_before_a_job_whose_agent_is_stopped_is_given_up() {
    if !ready(&[]) {
        return;
    }
    let daemon = Daemon::start("--frames 32 --policy fifo");
    let [stopped, other] = [(); 2].map(|()| {
        let mut job = daemon.start_job("", &[c_program("reads_forever")]);
        job.running.wait_for("paged");
        job
    });
    let faults = || number(&daemon.status()["jobs"][1]["faults"]);
    daemon.status_when("both hold frames", |status| number(&status["jobs"][0]["held"]) > 4);
    // Its tracer would let the agent go on.
    let client = stopped.running.process();
    client.signal(Signal::SIGSTOP);
    wait_until("the client has stopped", || {
        client.status("State").filter(|it| it.starts_with('T'))
    });
    client.descendants_named("upager-agent")[0].signal(Signal::SIGSTOP);
    // Once it is given up its pages just go, and none is refused.
    daemon.status_when("its victims are taken back", |it| number(&it["refused_evictions"]) > 0);
    let before = faults();
    wait_until("the other job faults on", || (faults() > before).then_some(()));
    client.signal(Signal::SIGCONT);
    stopped.running.signal_group(Signal::SIGTERM);
    stopped.finish();
    other.end();
}

#[test]
fn a_job_runs_after_another_has_filled_the_store() {
    if !ready(&["prlimit"]) {
        return;
    }
    for flags in ["", "--fast", "--direct"] {
        let daemon = Daemon::start(&format!("--frames 64 {flags}"));
        let limit = format!("--pid={}", daemon.running.process().0);
        alone(&["prlimit", &format!("--fsize={}", 512 * *PAGE), &limit]).succeeded();
        for _ in 0..2 {
            let large = daemon.job("", &workload("loop --pages 4000 --fill")).outcome();
            large.exited_with(125).said("store");
            daemon.status_with_jobs(0);
            let small = daemon.job("", &workload("loop --pages 200 --passes 3 --fill --write"));
            assert!(small.success().count("store_reads") > 200, "{flags}");
        }
    }
}

#[test]
fn the_store_gives_back_the_space_of_a_job_that_has_ended() {
    if !ready(&["sh"]) {
        return;
    }
    let store = scratch();
    let directory = store.path().canonicalize().unwrap();
    let daemon = Daemon::start(&format!("--frames 64 --store {}", directory.display()));
    let descriptors = fs::read_dir(daemon.running.process().path("fd")).unwrap().flatten();
    let mut paths = descriptors.map(|entry| entry.path());
    let file =
        paths.find(|fd| fs::read_link(fd).is_ok_and(|it| it.starts_with(&directory))).unwrap();
    let small = daemon.start_hog("");
    daemon.job("", &workload("loop --pages 4000 --passes 1 --fill")).success();
    let facts = fs::metadata(&file).unwrap();
    assert!(facts.len() > 15 << 20 && facts.blocks() * 512 < facts.len() / 4, "{facts:?}");
    small.end();
}

#[test]
fn the_latencies_of_jobs_that_have_ended_stay_in_the_totals() {
    if ready(&[]) {
        let daemon = Daemon::start("--frames 64");
        daemon.job("", &workload("loop --pages 100")).success();
        let latency = daemon.status_with_jobs(0)["fault_latency_us"].clone();
        assert!(latency["p50"].as_f64().unwrap() > 0.0, "{latency}");
    }
}
