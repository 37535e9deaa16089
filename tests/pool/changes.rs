//! `set`, while jobs run.

use nix::sys::signal::Signal;

use crate::fixture::{Daemon, Job, number, of_jobs};
use crate::support::{PAGE, Process, c_program, ready, wait_until};

/// The kernel's count of the resident pages in the ranges that userfaultfd watches. A page that two
/// processes share counts half for each.
fn resident_pages(process: Process) -> u64 {
    let smaps = std::fs::read_to_string(process.path("smaps")).unwrap();
    let (mut total, mut kibibytes) = (0, 0);
    for line in smaps.lines() {
        match line.split_whitespace().collect::<Vec<_>>()[..] {
            ["Pss:", size, _] => kibibytes = size.parse().unwrap(),
            ["VmFlags:", ref flags @ ..] if flags.contains(&"um") => {
                total += kibibytes * 1024 / *PAGE as u64
            }
            _ => {}
        }
    }
    total
}

fn max_memory(frames: usize) -> String {
    format!("--max-memory {}K", frames * *PAGE / 1024)
}

/// The daemon stands still meanwhile, so that no frame is counted in two jobs.
#[track_caller]
fn assert_cap_holds(daemon: &Daemon, jobs: &[Job]) {
    let process = daemon.running.process();
    process.signal(Signal::SIGSTOP);
    wait_until("the daemon stops", || {
        let mut threads = std::fs::read_dir(process.path("task")).unwrap().flatten();
        let status =
            |thread: std::fs::DirEntry| std::fs::read_to_string(thread.path().join("status"));
        threads.all(|it| status(it).map_or(true, |text| text.contains("State:\tT"))).then_some(())
    });
    let programs = jobs.iter().flat_map(|job| job.running.process().descendants_named("forever"));
    let resident: u64 = programs.map(resident_pages).sum();
    process.signal(Signal::SIGCONT);
    let status = daemon.status();
    let (cap, overdraft) = (number(&status["frames"]), number(&status["overdraft"]));
    let copies = number(&status["peak_copies"]);
    let most = cap + overdraft + copies;
    assert!(resident > 0 && resident <= most, "{resident} for {cap} + {overdraft} + {copies}");
    assert!(overdraft < 40, "an overdraft of {overdraft} excuses anything");
}

#[test]
fn the_kernel_agrees_that_the_cap_holds_while_jobs_and_the_cap_change() {
    if !ready(&[]) {
        return;
    }
    for allocation in ["global", "proportional"] {
        let daemon = Daemon::start(&format!("--frames 150 --allocation {allocation}"));
        let mut jobs = Vec::new();
        for _ in 0..3 {
            jobs.push(daemon.start_hog(""));
            assert_cap_holds(&daemon, &jobs);
        }
        drop(jobs.remove(0));
        assert_cap_holds(&daemon, &jobs);
        daemon.set("--frames 60").succeeded();
        assert_cap_holds(&daemon, &jobs);
        jobs.into_iter().for_each(Job::end);
    }
}

#[test]
fn every_rule_can_change_under_running_jobs_and_nothing_is_lost() {
    if !ready(&[]) {
        return;
    }
    let daemon = Daemon::start("--frames 100 --policy fifo");
    let jobs = [daemon.start_hog(""), daemon.start_hog("")];
    for (frames, policy, allocation, sampler) in [
        (100, "clock", "equal", "trap"),
        (70, "lru", "working-set", "trap"),
        (40, "random", "pff", "none"),
        (80, "fifo", "knee", "trap"),
        (60, "arc", "proportional", "trap"),
        (90, "aging", "priority", "trap"),
        (100, "fifo", "global", "none"),
    ] {
        daemon.set(&format!("-k {frames} -p {policy} --allocation {allocation}")).succeeded();
        let before = number(&daemon.status()["faults"]);
        let status = daemon.status_when("they go on", |now| number(&now["faults"]) > before + 300);
        let rules = ["policy", "allocation", "sampler"].map(|rule| &status[rule]);
        assert_eq!(
            (number(&status["frames"]), rules),
            (frames, [policy, allocation, sampler].map(Into::into).each_ref())
        );
    }
    jobs.into_iter().for_each(Job::end);
}

#[test]
fn a_new_priority_changes_the_shares_and_a_mistake_changes_nothing() {
    if !ready(&["sleep"]) {
        return;
    }
    let daemon = Daemon::start("--frames 400 --allocation priority --min-frames 10");
    let _first = daemon.start_job("--priority 3", &["sleep", "999"]);
    daemon.status_with_jobs(1);
    let _second = daemon.start_job("", &["sleep", "999"]);
    assert_eq!(of_jobs(&daemon.status_with_jobs(2), "frames"), [300, 100]);
    assert_eq!(daemon.set("--job 2 --priority 7").succeeded().stderr, "");

    daemon.set("--frames 50 --policy clokc").exited_with(2).said("did you mean");
    daemon.set("--frames 50 --policy min").exited_with(2).said("future");
    daemon.set("--frames 50 --job 9 --priority 1").exited_with(1).said("no job 9");
    daemon.set("--frames 5").exited_with(2).said("--min-frames");
    daemon.set("").exited_with(2).said("nothing to change");
    assert_eq!(of_jobs(&daemon.status(), "frames"), [120, 280]);
    let ignored = daemon.set("--allocation equal --job 1 --priority 2");
    ignored.succeeded().said("the allocation equal ignores priorities");
}

#[test]
fn a_job_keeps_to_its_own_cap_from_its_start_or_from_a_change() {
    if !ready(&[]) {
        return;
    }
    let daemon = Daemon::start("--frames 1000 --min-frames 10");
    let jobs = [daemon.start_hog(&max_memory(50)), daemon.start_hog("")];
    let status = daemon.status_when("the second has its pages", |now| of_jobs(now, "held")[1] > 50);
    assert!(of_jobs(&status, "peak_resident")[0] <= 50, "{status}");
    assert_eq!(status["jobs"][0]["max_frames"], 50);

    daemon.set(&format!("--job 2 {}", max_memory(40))).succeeded();
    assert!(of_jobs(&daemon.status(), "held")[1] <= 40);
    daemon.set("--job 1 --max-memory none").succeeded();
    daemon.status_when("the first grows", |now| of_jobs(now, "held")[0] > 50);

    daemon.set(&format!("--job 1 {}", max_memory(2))).exited_with(2).said("--min-frames");
    daemon.set("--max-memory 1M").exited_with(2).said("--job");
    daemon.set("--job 1").exited_with(2).said("--max-memory");
    daemon.job(&max_memory(2), &["true"]).outcome().exited_with(125).said("--min-frames");
    jobs.into_iter().for_each(Job::end);
}

#[test]
fn a_job_reports_its_own_cap_and_what_its_locked_pages_held_above_it() {
    if !ready(&[]) {
        return;
    }
    for allocation in ["global", "equal"] {
        let daemon = Daemon::start(&format!("--memory 256M --allocation {allocation}"));
        let outcome = daemon.job(&max_memory(16), &[c_program("locked")]).success();
        let (peak, overdraft) = (outcome.count("peak_resident"), outcome.count("overdraft"));
        assert!(peak >= 32, "only {peak} pages were resident");
        assert_eq!((outcome.count("frames"), overdraft), (16, peak - 16));
        outcome.said("(16 frames); overdraft of").said("the job's own");
    }
}

#[test]
fn a_cap_that_is_lowered_makes_no_overdraft_of_what_was_held_before() {
    if !ready(&[]) {
        return;
    }
    let daemon = Daemon::start("--frames 1000");
    let job = daemon.start_hog("");
    daemon.status_when("it has its pages", |now| of_jobs(now, "held")[0] > 80);
    daemon.set(&format!("--job 1 {}", max_memory(60))).succeeded();
    job.running.signal_group(Signal::SIGTERM);
    let outcome = job.finish();
    let above = outcome.count("peak_resident") - 60;
    assert_eq!(outcome.count("frames"), 60);
    assert!(outcome.count("overdraft") < above, "{}", outcome.result);
}
