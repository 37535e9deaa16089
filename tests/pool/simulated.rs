//! `sim --allocation`.

use serde_json::Value;
use tempfile::TempDir;

use crate::fixture::{number, of_jobs, results, upager};
use crate::support::scratch;

/// Trace files, each going round `(pages, references)`.
fn loops(shapes: &[(usize, usize)]) -> (TempDir, Vec<String>) {
    let directory = scratch();
    let paths = shapes.iter().enumerate().map(|(index, &(pages, length))| {
        let path = directory.path().join(format!("{index}.txt"));
        let lines: String = (0..length).map(|at| format!("{}\n", at % pages)).collect();
        std::fs::write(&path, lines).unwrap();
        path.to_str().unwrap().to_owned()
    });
    let paths = paths.collect();
    (directory, paths)
}

fn simulate(flags: &str, shapes: &[(usize, usize)]) -> Vec<Value> {
    let (_directory, paths) = loops(shapes);
    results(&format!("sim {flags}"), &Vec::from_iter(paths.iter().map(String::as_str)))
}

#[test]
fn shares_are_those_of_the_textbook_in_the_order_asked_for() {
    let flags = "-k 62 --allocation proportional,equal,priority --priority 3,1";
    let entries = simulate(flags, &[(10, 500), (127, 500)]);
    let shares: Vec<_> = entries.iter().map(|entry| of_jobs(entry, "frames")).collect();
    assert_eq!(shares, [[4, 57], [31, 31], [46, 15]]);
}

#[test]
fn under_equal_each_job_faults_as_it_does_alone_with_its_share() {
    let together = simulate("-k 50 -p all --allocation equal --quantum 3000", &[(70, 3000); 2]);
    let alone = simulate("-k 25 -p all", &[(70, 3000)]);
    assert!(together.len() > 15);
    for entry in &together {
        let alone = alone.iter().find(|alone| alone["policy"] == entry["policy"]).unwrap();
        assert_eq!(entry["jobs"][0]["faults"], alone["faults"], "{}", entry["policy"]);
    }
}

#[test]
fn global_min_is_min_on_the_interleaved_string() {
    let together = simulate("-k 9 -p min --allocation global --quantum 1", &[(4, 60), (7, 60)]);
    let string: String = (0..60).map(|at| format!("{} {} ", at % 4, 100 + at % 7)).collect();
    assert_eq!(
        together[0]["faults"],
        results("sim -k 9 -p min", &["--refs", &string])[0]["faults"]
    );
}

#[test]
fn the_curve_of_cpu_use_rises_and_collapses() {
    let flags = "-k 100 --allocation global,working-set --jobs 1,3,6 --fault-cost 100";
    let entries = simulate(flags, &[(30, 30_000)]);
    let cpu_use: Vec<_> = entries.iter().map(|entry| entry["cpu_use"].as_f64().unwrap()).collect();
    assert!(cpu_use[0] < cpu_use[1] && cpu_use[2] < 0.1 && cpu_use[5] > 0.7, "{cpu_use:?}");
    assert_eq!([&entries[1]["thrashing"], &entries[2]["thrashing"]], [false, true]);
    assert_eq!(number(&entries[2]["demand"]), 180);
}

#[test]
fn senseless_flags_are_refused() {
    for (flags, cause) in [
        ("--allocation eqaul", "did you mean \"equal\""),
        ("--allocation equal --priority 1,2", "2 values for 1 job"),
        ("--allocation equal --priority 0", "from 1 to"),
        ("--allocation equal --min-frames 4", "no job could run"),
        ("--allocation equal --quantum 0", "a turn has"),
        ("--allocation equal --jobs 9..2", "give from 1"),
        ("--allocation equal --warmup 9", "leaves none"),
        ("--quantum 5", "--allocation"),
    ] {
        upager(&format!("sim -k 3 {flags} --refs"), &["1 2 3"]).exited_with(2).said(cause);
    }
}
