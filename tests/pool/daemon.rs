//! Jobs come, go and are killed, and so is the daemon.

use std::sync::Arc;
use std::time::Duration;

use nix::sys::signal::Signal;

use crate::fixture::{Daemon, number, of_jobs, upager, workload};
use crate::support::{Process, ready, wait_until, walker};

#[test]
fn a_job_reports_its_own_counts_and_the_daemon_keeps_the_totals() {
    if !ready(&["sh"]) {
        return;
    }
    let daemon = Daemon::start("--frames 3 --policy fifo");
    for _ in 0..2 {
        let string = "7 0 1 2 0 3 0 4 2 3 0 3 2 1 2 0 1 7 0 1";
        let outcome = daemon.job("", &[&*walker(), string]).success();
        assert_eq!((outcome.count("faults"), of_jobs(&outcome.result, "faults")), (15, vec![15]));
    }
    let status = daemon.status_with_jobs(0);
    assert_eq!((number(&status["faults"]), number(&status["held"])), (30, 0));

    daemon.set("--frames 200").succeeded();
    let outcome = daemon.job("", &["sh", "-c", "echo hello; exit 3"]).outcome();
    assert_eq!(outcome.exited_with(3).text(), "hello\n");
    daemon.job("", &["no-such-program"]).outcome().exited_with(127);
    daemon.job("--frames 5", &["sh"]).outcome().exited_with(125).said("upager set");
}

#[test]
fn fifty_jobs_run_at_once() {
    if !ready(&["sh"]) {
        return;
    }
    let daemon = Daemon::start("--frames 3000 --allocation equal");
    let directory = crate::support::scratch();
    let gate = directory.path().join("gate").to_str().unwrap().to_owned();
    nix::unistd::mkfifo(gate.as_str(), nix::sys::stat::Mode::S_IRWXU).unwrap();
    // Each waits at the gate, and then becomes the workload.
    let waiter = ["sh", "-c", r#": < "$0"; exec "$@""#, &gate].map(String::from);
    let command = [&waiter[..], &workload("loop --pages 100 --passes 2 --write")].concat();
    let jobs: Vec<_> = (0..50).map(|_| daemon.start_job("", &command)).collect();
    assert_eq!(of_jobs(&daemon.status_with_jobs(50), "frames"), [60; 50]);
    let _open = std::fs::File::options().read(true).write(true).open(&gate).unwrap();
    for job in jobs {
        job.finish().succeeded();
    }
    let status = daemon.status_with_jobs(0);
    assert!(number(&status["peak_resident"]) <= 3000 + number(&status["overdraft"]));
    assert!(number(&status["refaults"]) > 0);
}

/// A large job leaves the store much to give back, and short jobs join while that is done.
#[test]
fn jobs_that_join_while_another_leaves_are_not_taken_for_it() {
    if !ready(&["true"]) {
        return;
    }
    let daemon = Daemon::start("--memory 8M");
    let short_jobs = std::thread::scope(|scope| {
        let large = Arc::new(scope.spawn(|| {
            for _ in 0..6 {
                daemon.job("", &workload("loop --pages 25600 --passes 1 --write")).success();
            }
        }));
        let loops = [Arc::clone(&large), large].map(|large| {
            let daemon = &daemon;
            scope.spawn(move || {
                let turns = (0..).take_while(|_| !large.is_finished());
                turns.inspect(|_| _ = daemon.job("", &["true"]).success()).count()
            })
        });
        loops.map(|short| short.join().unwrap())
    });
    assert!(short_jobs.iter().all(|&count| count > 0), "{short_jobs:?}");
    assert_eq!(number(&daemon.status_with_jobs(0)["held"]), 0);
}

#[test]
fn a_job_that_faults_without_pause_starves_no_other() {
    if !ready(&[]) {
        return;
    }
    for allocation in ["global", "working-set", "pff"] {
        let daemon = Daemon::start(&format!("--frames 50 --allocation {allocation}"));
        let hog = daemon.start_hog("--priority 9");
        daemon.job("", &workload("loop --pages 30 --passes 5 --write")).success();
        hog.end();
    }
}

#[test]
fn a_client_that_dies_frees_its_frames() {
    if !ready(&[]) {
        return;
    }
    let daemon = Daemon::start("--frames 100 --allocation equal");
    let (survivor, victim) = (daemon.start_hog(""), daemon.start_hog(""));
    let programs = victim.running.process().descendants();
    victim.running.process().signal(Signal::SIGKILL);
    let status = daemon.status_with_jobs(1);
    assert_eq!(of_jobs(&status, "frames"), [100]);
    assert_eq!(of_jobs(&status, "held"), [number(&status["held"])]);
    wait_until("its programs end", || programs.iter().all(|it| !it.is_alive()).then_some(()));
    survivor.end();
}

#[test]
fn on_sigterm_it_admits_no_one_and_lets_jobs_finish() {
    if !ready(&["true"]) {
        return;
    }
    let mut daemon = Daemon::start("--frames 50");
    let job = daemon.start_hog("");
    daemon.running.process().signal(Signal::SIGTERM);
    daemon.running.wait_for("admitting no one");
    daemon.job("", &["true"]).outcome().exited_with(125).said("shutting down");
    let faults = number(&daemon.status()["faults"]);
    daemon.status_when("the job goes on", |status| number(&status["faults"]) > faults);
    job.end();
    daemon.running.finish().succeeded();
    upager("status --socket", &[&daemon.socket]).exited_with(1).said("no daemon");
    assert!(!std::path::Path::new(&daemon.socket).exists());
}

#[test]
fn when_it_is_killed_each_run_ends_its_program_and_says_why() {
    if !ready(&["sleep"]) {
        return;
    }
    let daemon = Daemon::start("--frames 50");
    let jobs =
        [daemon.start_hog(""), daemon.start_hog(""), daemon.start_job("", &["sleep", "999"])];
    daemon.status_when("all have pages", |status| {
        of_jobs(status, "faults").iter().filter(|&&faults| faults > 0).count() == 3
    });
    let programs: Vec<_> =
        jobs.iter().flat_map(|job| job.running.process().descendants()).collect();
    daemon.running.process().signal(Signal::SIGKILL);
    for job in jobs {
        job.finish().exited_with(125).said("the daemon has gone");
    }
    assert!(programs.iter().all(|program| !program.is_alive()));
}

/// How often its threads have gone to sleep or been preempted.
fn switches(process: Process) -> u64 {
    let threads = std::fs::read_dir(process.path("task")).unwrap().flatten();
    let threads =
        threads.map(|thread| Process(thread.file_name().to_str().unwrap().parse().unwrap()));
    let fields = ["voluntary_ctxt_switches", "nonvoluntary_ctxt_switches"];
    let counts = threads.flat_map(|thread| fields.map(|field| thread.status(field)));
    counts.flatten().map(|count| count.parse::<u64>().unwrap()).sum()
}

#[test]
fn an_idle_daemon_never_wakes() {
    if !ready(&[]) {
        return;
    }
    let daemon = Daemon::start("--frames 100 --policy aging --allocation working-set");
    daemon.job("", &workload("loop --pages 200")).success();
    wait_until("it sleeps for a whole second", || {
        let before = switches(daemon.running.process());
        std::thread::sleep(Duration::from_secs(1));
        (switches(daemon.running.process()) == before).then_some(())
    });
}

#[test]
fn jobs_killed_in_the_middle_of_a_fault_harm_no_other() {
    if !ready(&[]) {
        return;
    }
    let daemon = Daemon::start("--frames 20 --policy fifo");
    let survivor = daemon.start_hog("");
    for _ in 0..20 {
        let victim = daemon.start_job("", &workload("loop --pages 200 --passes 1000000 --write"));
        daemon.status_when("it faults", |status| of_jobs(status, "refaults").get(1) > Some(&50));
        drop(victim);
        daemon.status_with_jobs(1);
    }
    survivor.end();
}
