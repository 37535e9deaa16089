//! `upager compare`.

#[path = "../support/mod.rs"]
pub mod support;

use std::io::Write;
use std::process::Command;

use nix::sys::signal::Signal;
use serde_json::Value;
use support::{Finished, Running, ready, walker};

use support::commands::*;

const A: &str = "'7 0 1 2 0 3 0 4 2 3 0 3 2 1 2 0 1 7 0 1'";

fn on_a(flags: &str) -> Finished {
    upager(&format!("compare {flags} -- {} {A}", walker()))
}

fn command(arguments: &str) -> Command {
    let mut command = Command::new(support::upager());
    command.args(shlex::split(arguments).unwrap());
    command
}

#[test]
fn results_come_in_the_order_asked_for_with_their_ratio_to_min() {
    if !ready(&[]) {
        return;
    }
    let results = list("results", &on_a("-k 3,100% -p fifo,clock,lru,opt --json -"));
    assert_eq!(numbers(&results, "frames"), [3, 6].repeat(4));
    assert_eq!(numbers(&results, "faults"), [15, 6, 14, 6, 12, 6, 9, 6]);
    assert_eq!(numbers(&results, "optimal_faults"), [9, 6].repeat(4));
    assert!(results.iter().all(|it| it["exact"] == true && it["same_output"] == true));
}

#[test]
fn each_row_of_repeated_runs_has_its_own_figures() {
    if !ready(&[]) {
        return;
    }
    let text = on_a("-k 3 -p clock --repeat 3 --csv -").succeeded().text();
    let rows = csv::Reader::from_reader(text.as_bytes()).into_deserialize();
    let rows: Vec<std::collections::BTreeMap<String, String>> = rows.map(Result::unwrap).collect();
    assert_eq!(rows.len(), 3);
    for row in rows {
        let number =
            |name: &str| row[name].parse::<f64>().unwrap_or_else(|_| panic!("{name}: {text}"));
        assert!(number("soft_faults") > 0.0 && number("exit_code") == 0.0, "{text}");
        let slowdown = number("seconds") / number("time_alone");
        assert!((number("slowdown") / slowdown - 1.0).abs() < 1e-9, "{text}");
    }
}

fn jobs() -> String {
    ["mergesort", "quicksort"]
        .map(|it| format!("--job '{} {it} --count 100000'", support::workloads()))
        .join(" ")
}

#[test]
fn several_programs_give_a_tidy_table_a_summary_and_charts_that_are_named_for_them() {
    if !ready(&[]) {
        return;
    }
    let directory = support::scratch();
    let [table, json, charts] =
        ["runs.csv", "runs.json", "charts"].map(|it| directory.path().join(it));
    let files =
        format!("--csv {} --json {} --svg {}", table.display(), json.display(), charts.display());
    let flags = "-m 40%,70% --prefetch none,next:n=4,future --repeat 2";
    let text = upager(&format!("compare {flags} {files} {}", jobs())).succeeded().text();
    assert!(
        text.contains("Geometric means of 2 programs") && text.contains("clock + future"),
        "{text}"
    );

    let rows = csv::Reader::from_path(table).unwrap().into_deserialize();
    let rows: Vec<std::collections::BTreeMap<String, String>> = rows.map(Result::unwrap).collect();
    assert_eq!(rows.len(), 2 * 2 * 3 * 2);
    assert!(rows[0].keys().all(|column| rows.iter().any(|row| !row[column].is_empty())));
    for row in &rows {
        assert!(
            ["0.4", "0.7"].contains(&&*row["share"]) && row["same_output"] == "true",
            "{row:?}"
        );
        assert_eq!(
            row["bytes"].parse(),
            row["frames"].parse().map(|frames: u64| frames * (*support::PAGE as u64))
        );
        assert_eq!(row["accuracy"].is_empty(), row["prefetch"] == "none");
    }

    let json: Value = serde_json::from_slice(&std::fs::read(json).unwrap()).unwrap();
    let faults =
        json["across"].as_array().unwrap().iter().map(|it| it["faults"]["mean"].as_f64().unwrap());
    let [plain, _, next, _, future, _] = Vec::from_iter(faults)[..] else { panic!("{json}") };
    assert!(plain == 1.0 && next < 0.8 && future < next, "{next}, {future}");

    let summary = std::fs::read_to_string(charts.join("relative-faults.svg")).unwrap();
    assert!(summary.contains("class=\"whiskers\"") && summary.contains("class=\"markers\""));
    let names =
        std::fs::read_dir(charts).unwrap().map(|it| it.unwrap().file_name().into_string().unwrap());
    let names = Vec::from_iter(names.filter(|name| name.starts_with("write-backs")));
    assert!(names.len() == 2 && names.iter().any(|name| name.contains("mergesort")), "{names:?}");
}

#[test]
fn a_cap_in_bytes_gets_its_share_too() {
    if ready(&[]) {
        for prefetcher in ["none", "stream"] {
            let text = on_a(&format!("-k 3 --prefetch {prefetcher} --csv -")).succeeded().text();
            assert!(text.contains(&format!(",clock,{prefetcher},3,12288,0.5,1,")), "{text}");
        }
    }
}

#[test]
fn the_programs_that_were_done_are_kept_when_a_later_one_fails() {
    if ready(&[]) {
        let failed = upager(&format!(
            "compare -k 3 --json - --job \"{} {A}\" --job no-such-program",
            walker()
        ));
        assert!(!failed.status.success() && failed.stderr.contains("no-such-program"));
        assert_eq!(
            serde_json::from_slice::<Value>(&failed.stdout).unwrap()["results"][0]["faults"],
            14
        );
    }
}

#[test]
fn the_table_is_ranked_by_faults() {
    if !ready(&[]) {
        return;
    }
    let text = on_a("-k 50% -p fifo,min,lifo,lru").succeeded().text();
    let rows = text.lines().skip_while(|line| !line.starts_with("rank")).skip(1).take(4);
    let starts = rows.map(|row| row.split_whitespace().take(4).collect::<Vec<_>>().join(" "));
    let expected = ["1 min 9 1.00", "2 lifo 12 1.33", "2 lru 12 1.33", "4 fifo 15 1.67"];
    assert_eq!(starts.collect::<Vec<_>>(), expected, "{text}");
}

#[test]
fn one_run_that_sees_every_reference_gives_the_optimum_for_all() {
    if !ready(&[]) {
        return;
    }
    let results = list("results", &on_a("-k 50% -p fifo,lru --optimal --json -"));
    assert_eq!(numbers(&results, "optimal_faults"), [9, 9]);
    assert_eq!(results[0]["optimal_is_lower_bound"], false);
    assert!(on_a("-k 3 -p fifo --optimal").succeeded().text().contains("lower bound"));
}

#[test]
fn each_round_has_its_own_seed() {
    if !ready(&[]) {
        return;
    }
    let flags = "-k 3 -p random --repeat 4 --seed 7 --json -";
    let runs =
        |finished| list("results", &finished)[0]["repeat"]["runs"].as_array().unwrap().clone();
    let (live, simulated) = (runs(on_a(flags)), runs(upager(&format!("sim {flags} --refs {A}"))));
    assert_eq!(numbers(&live, "seed"), [7, 8, 9, 10]);
    assert_eq!(numbers(&live, "faults"), numbers(&simulated, "faults"));
}

#[test]
fn every_run_reads_the_same_input_from_a_file_or_a_pipe() {
    if !ready(&[]) {
        return;
    }
    let directory = support::scratch();
    let file = directory.path().join("string");
    std::fs::write(&file, A.trim_matches('\'')).unwrap();
    let compare =
        format!("{} compare -k 3 -p fifo,min --json - -- {} --file -", support::upager(), walker());
    for script in [format!("{compare} < \"$0\""), format!("cat \"$0\" | {compare}")] {
        let mut shell = Command::new("sh");
        shell.arg("-c").arg(script).arg(&file);
        assert_eq!(numbers(&list("results", &Running::start(shell).finish()), "faults"), [15, 9]);
    }
}

#[test]
fn a_pipe_that_never_ends_is_replayed_as_far_as_it_is_read() {
    if !ready(&["grep"]) {
        return;
    }
    let directory = support::scratch();
    let path = directory.path().join("pipe");
    nix::unistd::mkfifo(&path, nix::sys::stat::Mode::S_IRWXU).unwrap();
    let mut pipe = std::fs::File::options().read(true).write(true).open(&path).unwrap();
    pipe.write_all(b"early\n").unwrap();
    let script = "read a; : > \"$0\"; read b; test $a$b = earlylate";
    let started = directory.path().join("started");
    let mut compare = command("compare -k 64,128 -p fifo --json - -- sh -c");
    compare.arg(script).arg(&started);
    let running = Running::start_reading(compare, path);
    support::wait_until("the first run reads", || started.exists().then_some(()));
    pipe.write_all(b"late\n").unwrap();
    let results = list("results", &running.finish());
    assert!(results.len() == 2 && results.iter().all(|it| it["jobs"][0]["exit_code"] == 0));
}

#[test]
fn a_run_that_behaves_differently_fails_the_comparison() {
    if !ready(&[]) {
        return;
    }
    let varying = "-k 64,128 -- sh -c 'echo same; echo $$'";
    let finished = upager(&format!("compare {varying}"));
    finished.exited_with(1).said("the output of run 2 of 2 (clock, 128 frames) differs");
    assert!(finished.text().contains("OUTPUT DIFFERS"));
    upager(&format!("compare --ignore-output {varying}")).succeeded();
    let directory = support::scratch();
    let once = format!("compare -k 64,128 -- mkdir '{}/new'", directory.path().display());
    upager(&once).exited_with(1).said("exited with 1, and run 1").said("File exists");
}

#[test]
fn an_interrupt_stops_all_runs_and_keeps_the_old_file() {
    if !ready(&["sleep"]) {
        return;
    }
    let directory = support::scratch();
    let json = directory.path().join("old.json");
    std::fs::write(&json, "old").unwrap();
    let arguments = format!("compare -k 64,128 --json '{}' -- sleep 600", json.display());
    let running = Running::start(command(&arguments));
    support::wait_until("it sleeps", || running.process().descendants_named("sleep").pop());
    running.process().signal(Signal::SIGINT);
    running.finish().exited_with(1).said("interrupted during run 1");
    assert_eq!(std::fs::read_to_string(json).unwrap(), "old");
}

#[test]
fn a_program_that_runs_on_is_ended_in_each_run() {
    if !ready(&["sleep"]) {
        return;
    }
    let results =
        list("results", &upager("compare -k 64,128 --duration 300ms --json - -- sleep 600"));
    assert!(results.len() == 2 && results.iter().all(|it| it["ran_out_of_time"] == true));
}

#[test]
fn the_command_also_runs_alone_and_each_run_has_its_slowdown() {
    if !ready(&["grep"]) {
        return;
    }
    // It says whether it is traced.
    let command = "-- grep -c 'TracerPid:.0' /proc/self/status";
    upager(&format!("compare -k 64 {command}")).succeeded().said("the run alone exited with 0");
    let finished = on_a("-k 3 --repeat 2 --json -");
    let json: Value = serde_json::from_slice(&finished.succeeded().stdout).unwrap();
    let (result, alone) = (&json["results"][0], json["alone"]["seconds"].as_f64().unwrap());
    let expected = result["repeat"]["seconds"]["mean"].as_f64().unwrap() / alone;
    assert!((result["slowdown"].as_f64().unwrap() / expected - 1.0).abs() < 1e-9, "{json}");
    assert!(on_a("-k 3").text().contains("slowdown"));
    assert!(!on_a("-k 3 --no-alone").succeeded().text().contains("slowdown"));
}

#[test]
fn rows_within_each_others_noise_tie() {
    if !ready(&[]) {
        return;
    }
    let text = on_a("-k 3 -p lru,fifo,random --repeat 2 --seed 2 --no-alone").succeeded().text();
    let row = |policy| text.lines().find(|line| line.split_whitespace().nth(1) == Some(policy));
    assert!(row("random").unwrap().ends_with("ties with lru, fifo"), "{text}");
    assert!(row("fifo").unwrap().trim().starts_with('2'), "{text}");
}

#[test]
fn a_window_as_wide_as_the_cap_is_said_to_turn_lru_into_fifo() {
    if !ready(&[]) {
        return;
    }
    assert!(on_a("-k 3 -p lru --window 3").succeeded().text().contains("turns lru into fifo"));
    assert!(!on_a("-k 3 -p lru --window 2").succeeded().text().contains("into fifo"));
}

#[test]
fn the_exact_count_lies_within_the_bounds_of_a_window() {
    if !ready(&[]) {
        return;
    }
    let trace = Generated::new("zipf --pages 60 --length 1500");
    let compare = format!(
        "compare -k 16,30 -p lru,min --window 4 --no-alone --json - -- {} --file {trace}",
        walker()
    );
    let results = list("results", &upager(&compare));
    for (result, exact) in
        results.iter().zip(simulated_faults(&format!("-k 16,30 -p lru,min {trace}")))
    {
        let [low, high] = [0, 1].map(|end| result["fault_bounds"][end].as_u64().unwrap());
        assert!(low <= exact && exact <= high && high < 2 * low, "{exact} for {result}");
    }
}

#[test]
fn approx_estimates_what_would_be_slow_and_runs_the_rest() {
    if !ready(&[]) {
        return;
    }
    // Once a loop is larger than the cap, LRU misses every page of it, and MIN only what does not fit.
    let command = format!("{} loop --pages 4000 --passes 4", support::workloads());
    let flags = "-k 3000 --approx --overhead 10000% --json -";
    let results =
        list("results", &upager(&format!("compare -p fifo,lru,min {flags} -- {command}")));
    let near = |value: &Value, truth: f64| (value.as_f64().unwrap() / truth - 1.0).abs() < 0.15;
    assert!(results[0]["exact"] == true && results[1]["exact"] == false, "{results:?}");
    assert!(
        near(&results[1]["faults"], 16_000.0) && near(&results[2]["faults"], 7000.0),
        "{results:?}"
    );
    assert_eq!(results[0]["optimal_faults"], results[2]["faults"]);

    let run = upager(&format!("run -p fifo --optimal {flags} -- {command} "));
    let start = run.said("estimated for MIN").text().find('{').unwrap();
    let result = &serde_json::from_slice::<Value>(&run.stdout[start..]).unwrap()["results"][0];
    assert!(
        near(&result["optimal_faults"], 7000.0) && near(&result["faults"], 16_000.0),
        "{result}"
    );
}

#[test]
fn much_unpaged_memory_is_pointed_out() {
    if !ready(&["python3"]) {
        return;
    }
    let script = "import mmap, time; m = mmap.mmap(-1, 40 << 20); m[::4096] = bytes(10240)";
    let finished =
        upager(&format!("compare -m 64M --no-alone -- python3 -Sc '{script}; time.sleep(.2)'"));
    assert!(finished.succeeded().text().contains("more lay outside the cap"), "{finished}");
}

#[test]
fn senseless_requests_are_refused_before_any_run() {
    for (arguments, cause) in [
        ("-- true", "give a cap"),
        ("-k 3", "COMMAND"),
        ("-k 3 --repeat 0 -- true", "--repeat"),
        ("-k 1..9000 -p all -- true", "fewer sizes"),
        ("-k 3 -p min --sampler none -- true", "--optimal"),
        ("-k 3 -p min --load true -- true", "--optimal"),
        ("-k 3 --load true --metric tps -- true", "parentheses"),
        ("-k 3 --metric '(.)' -- true", "--load"),
        ("-k 100,3 --free-pool 9 -- true", "half of the cap"),
    ] {
        upager(&format!("compare {arguments}")).exited_with(2).said(cause);
    }
}

#[test]
fn a_min_that_departs_from_its_record_is_not_taken_for_the_optimum() {
    if !ready(&[]) {
        return;
    }
    let directory = support::scratch();
    let script = format!("test -e \"$0\" && exec {0} \"$1\"; : > \"$0\"; exec {0} 1", walker());
    let mut compare = command("compare -k 8 -p min --json - -- sh -c");
    compare.arg(script).arg(directory.path().join("seen")).arg("0 1 2 3 4 5 6 7 8 ".repeat(20));
    let min = &list("results", &Running::start(compare).finish())[0];
    assert!(min["exact"] == false && min["ratio_to_optimal"].as_f64() > Some(1.2), "{min}");
}
