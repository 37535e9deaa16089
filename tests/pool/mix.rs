//! `mix`: what one job does to another, and how load control ends thrashing.

use serde_json::Value;

use crate::fixture::{number, of_jobs, results, upager, workload};
use crate::support::{Run, ready, scratch, walker};

fn quoted(words: &[String]) -> String {
    shlex::try_join(words.iter().map(String::as_str)).unwrap()
}

/// Fails the test unless every job succeeds, within the cap.
#[track_caller]
fn mix(flags: &str, jobs: &[Vec<String>]) -> Vec<Value> {
    let jobs: Vec<String> = jobs.iter().map(|job| format!("--job={}", quoted(job))).collect();
    let entries =
        results(&format!("mix {flags}"), &Vec::from_iter(jobs.iter().map(String::as_str)));
    for entry in &entries {
        assert_eq!(of_jobs(entry, "exit_code"), vec![0; jobs.len()]);
        assert_eq!(of_jobs(entry, "faults").iter().sum::<u64>(), number(&entry["faults"]));
        let allowed = number(&entry["frames"]) + number(&entry["overdraft"]);
        assert!(number(&entry["peak_resident"]) <= allowed);
    }
    entries
}

#[test]
fn a_hog_harms_the_walker_only_under_global_replacement() {
    if !ready(&[]) {
        return;
    }
    let directory = scratch();
    let walk_round = |pages: usize, passes: usize| {
        let path = directory.path().join(pages.to_string()).to_str().unwrap().to_owned();
        let pass: String = (0..pages).map(|page| format!("{page} ")).collect();
        std::fs::write(&path, pass.repeat(passes)).unwrap();
        vec![walker(), "--file".into(), path]
    };
    let (walk, hog) = (walk_round(40, 400_000), walk_round(500, 20));
    let alone = Run::new("--frames 50 --policy fifo", &walk).exact().success().count("faults");
    let entries = mix("-k 100 -p fifo --allocation equal,global --no-alone", &[walk, hog]);
    let [equal, global] = [0, 1].map(|at| of_jobs(&entries[at], "faults")[0]);
    assert_eq!((alone, equal, of_jobs(&entries[0], "frames")), (40, 40, vec![50, 50]));
    assert!(global > 4 * equal, "{global}");
}

#[test]
fn under_equal_a_walker_that_overflows_its_share_faults_as_the_textbook_says() {
    if !ready(&[]) {
        return;
    }
    let walk = vec![walker(), "7 0 1 2 0 3 0 4 2 3 0 3 2 1 2 0 1 7 0 1".into()];
    let hog = workload("loop --pages 200 --passes 10");
    let entries = mix("-k 6 -p fifo,clock --allocation equal --no-alone", &[walk, hog]);
    assert_eq!([0, 1].map(|at| of_jobs(&entries[at], "faults")[0]), [15, 14]);
}

#[test]
fn equal_shares_waste_frames_on_a_small_job() {
    if !ready(&["sleep"]) {
        return;
    }
    let jobs = [workload("loop --pages 300 --passes 10"), vec!["sleep".into(), "1".into()]];
    let entries = mix("-k 450 -p fifo --allocation global,equal --no-alone", &jobs);
    assert!(2 * number(&entries[0]["faults"]) < number(&entries[1]["faults"]));
}

/// Give it three times what fits. A job that by chance has all its pages for a moment ends in that
/// moment, so a lighter overload can dissolve by itself.
#[track_caller]
fn load_control_ends_thrashing(flags: &str, jobs: &[Vec<String>]) {
    let entries = mix(&format!("{flags} --allocation global,working-set,pff --no-alone"), jobs);
    let faults = Vec::from_iter(entries.iter().map(|entry| number(&entry["faults"])));
    assert!(4 * faults[1].max(faults[2]) < faults[0], "{faults:?}");
    assert_eq!(
        Vec::from_iter(entries.iter().map(|entry| &entry["thrashing"])),
        [true, false, false]
    );
    assert!(entries[1..].iter().all(|entry| of_jobs(entry, "suspensions").iter().any(|&n| n > 0)));
}

#[test]
fn load_control_ends_the_thrashing_of_six_loops() {
    if ready(&[]) {
        load_control_ends_thrashing("-k 1000", &vec![workload("loop --pages 480 --passes 40"); 6]);
    }
}

#[test]
fn load_control_ends_the_thrashing_of_unlike_jobs() {
    let jobs = [
        "uniform --pages 400 --passes 60 --write",
        "zipf --pages 450 --passes 30 --exponent 0.5",
        "loop --pages 350 --passes 60 --shuffle --write --threads 2",
    ];
    if ready(&[]) {
        load_control_ends_thrashing(
            "-k 600 -p fifo",
            &[jobs.map(workload), jobs.map(workload)].concat(),
        );
    }
}

#[test]
fn every_allocation_keeps_the_bytes_of_programs_that_fork() {
    if !ready(&["sh", "seq", "sort", "tail"]) {
        return;
    }
    let pipeline = ["sh", "-c", "[ $(seq 5000 | sort -rn | tail -n 1) = 1 ]"].map(String::from);
    let jobs = [pipeline.to_vec(), pipeline.to_vec(), workload("mergesort --count 30000")];
    assert_eq!(mix("-k 200 --allocation all --priority 1,2,3 --no-alone", &jobs).len(), 7);
}

#[test]
fn a_job_whose_minimum_does_not_fit_runs_after_the_others() {
    if !ready(&[]) {
        return;
    }
    let jobs = vec![workload("loop --pages 100 --passes 20"); 3];
    for entry in mix("-k 200 --min-frames 200 --allocation global,equal --no-alone", &jobs) {
        assert_eq!((number(&entry["refaults"]), number(&entry["overdraft"])), (0, 0));
    }
}

#[test]
fn slowdown_is_measured_against_running_alone() {
    if !ready(&[]) {
        return;
    }
    let jobs = vec![workload("sequential --pages 100"); 2];
    let entry = mix("-k 50% -p fifo --repeat 2", &jobs).remove(0);
    let (job, figure) = (&entry["jobs"][1], |value: &Value| value.as_f64().unwrap());
    let slowdown = figure(&job["time"]) / figure(&job["time_alone"]);
    assert!((figure(&job["slowdown"]) / slowdown - 1.0).abs() < 1e-6);
    assert_eq!(number(&entry["frames"]), number(&entry["demand"]) / 2);
    assert!(
        (0.5..=1.0).contains(&figure(&entry["fairness"])) && figure(&entry["throughput"]) > 0.0
    );
    assert_eq!(entry["repeat"]["runs"].as_array().unwrap().len(), 2);
}

#[test]
fn copies_give_the_curve_of_throughput_for_each_allocation() {
    if !ready(&[]) {
        return;
    }
    let job = quoted(&workload("loop --pages 480 --passes 40"));
    let entries =
        results("mix -k 1100 --allocation global,working-set --copies 6,1", &["--job", &job]);
    let jobs = Vec::from_iter(entries.iter().map(|entry| of_jobs(entry, "exit_code")));
    assert_eq!(jobs, [1, 6, 1, 6].map(|copies| vec![0; copies]));
    let thrashing = Vec::from_iter(entries.iter().map(|entry| &entry["thrashing"]));
    assert_eq!(thrashing, [false, true, false, false]);
    assert!(entries.iter().all(|entry| entry["throughput"].is_f64()));

    // The jobs are sampled together, so their frames can be stacked.
    let mut moments = std::collections::HashMap::<String, Vec<u64>>::new();
    for job in entries[1]["jobs"].as_array().unwrap() {
        for sample in job["timeline"].as_array().unwrap() {
            moments
                .entry(sample["seconds"].to_string())
                .or_default()
                .push(number(&sample["frames"]));
        }
    }
    let allowed = 1100 + number(&entries[1]["overdraft"]);
    assert!(moments.values().any(|frames| frames.len() == 6));
    assert!(moments.values().all(|frames| frames.iter().sum::<u64>() <= allowed));
}

#[test]
fn copies_keep_their_priorities_and_have_their_own_output() {
    if !ready(&["echo"]) {
        return;
    }
    let directory = scratch();
    let more =
        ["--output", directory.path().to_str().unwrap(), "--job", "echo a", "--job", "echo b"];
    let entries = results("mix -k 400 --allocation priority --priority 1,3 --copies 1..2", &more);
    assert_eq!(of_jobs(&entries[1], "priority"), [1, 3, 1, 3]);
    let output =
        |job| std::fs::read_to_string(directory.path().join(format!("priority.x2.{job}.out")));
    assert_eq!([1, 2, 3, 4].map(|job| output(job).unwrap()).concat(), "a\nb\na\nb\n");
}

#[test]
fn a_job_is_split_into_words_and_not_run_by_a_shell() {
    if !ready(&["echo", "false"]) {
        return;
    }
    let directory = scratch();
    let output = directory.path().to_str().unwrap();
    let more = ["--output", output, "--job", "echo 'a  b' $HOME * > c", "--job", "false"];
    let finished = upager("mix -k 100 --allocation equal", &more);
    finished.succeeded().said("job 2 (false, equal) exited with 1");
    let written = std::fs::read_to_string(directory.path().join("equal.1.out")).unwrap();
    assert_eq!(written, "a  b $HOME * > c\n");
    assert!(finished.text().contains("slowdown") && finished.text().contains("demand"));
}

#[test]
fn mistakes_are_told_with_their_remedy() {
    if !ready(&["true"]) {
        return;
    }
    for (flags, job, code, cause) in [
        ("-k 9", "echo 'open", 2, "quote"),
        ("-k 9", " ", 2, "no program"),
        ("", "true", 2, "give a cap"),
        ("-k 9 --copies 0..2", "true", 2, "give from 1 to"),
        ("-k 9 -p min", "true", 2, "needs the future"),
        ("-k 9 --priority 1,2", "true", 2, "one for each"),
        ("-k 9 --allocation working-set:delta=5", "true", 2, "200ms"),
        ("-k 9 --allocation knee --sampler none", "true", 2, "must see references"),
        ("-k 9", "no-such-program", 1, "job 1: cannot run no-such-program"),
    ] {
        upager(&format!("mix {flags} --job"), &[job]).exited_with(code).said(cause);
    }
}
