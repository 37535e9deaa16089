//! A server's life in one command: `--ready`, `--load` and `--metric`.

#[path = "../support/mod.rs"]
pub mod support;

use std::process::Command;

use nix::sys::signal::Signal;
use serde_json::Value;
use support::{Finished, Process, Running, ready};
use tempfile::TempDir;

/// It touches 900 pages to start, 300 for each request, and 600 on its way out. It holds `out`
/// open, since closing it after one answer could end the next request's read.
const SERVER: &str = r#"
    trap 'kill $child; $WORKLOADS loop --pages 600 --passes 1; : > stopped; rm ready; exit' TERM
    sleep 600 & child=$!
    echo $$ $child >> processes
    $WORKLOADS loop --pages 900 --passes 1
    rm -f in out; mkfifo in out; exec 3<> in 4<> out; : > ready
    while :; do read request <&3 && $WORKLOADS loop --pages 300 --passes 1 && echo >&4; done
"#;
const IS_READY: &str = "test -e ready";
const REQUEST: &str = "echo > in; read answer < out";
/// It leaves processes both in its group and outside.
const ENDLESS: &str =
    "sleep 600 & one=$!; timeout 600 sleep 600 & echo $$ $one $! >> processes; : > busy; wait";

struct Directory(TempDir);

impl Directory {
    fn new() -> Option<Self> {
        ready(&["mkfifo", "sleep", "timeout"]).then(|| Self(support::scratch()))
    }

    /// `flags` are parted by spaces, and `more` are whole words.
    fn start(&self, flags: &str, more: &[&str], server: &str) -> Running {
        let mut command = Command::new(support::upager());
        command
            .args(flags.split(' '))
            .args(more)
            .args(["--json", "json", "--", "sh", "-c", server]);
        command.current_dir(self.0.path()).env("WORKLOADS", support::workloads());
        Running::start(command)
    }

    /// Fails the test if a process is left.
    #[track_caller]
    fn finish(&self, running: Running) -> Finished {
        let finished = running.finish();
        let list = std::fs::read_to_string(self.0.path().join("processes")).unwrap_or_default();
        for process in list.split_whitespace().map(|id| Process(id.parse().unwrap())) {
            support::wait_until("no process is left", || (!process.is_alive()).then_some(()));
        }
        finished
    }

    #[track_caller]
    fn run(&self, flags: &str, more: &[&str], server: &str) -> Finished {
        self.finish(self.start(flags, more, server))
    }

    fn has(&self, file: &str) -> bool {
        self.0.path().join(file).exists()
    }

    fn json(&self) -> Value {
        serde_json::from_slice(&std::fs::read(self.0.path().join("json")).unwrap()).unwrap()
    }
}

#[test]
fn only_the_load_is_counted_and_the_server_is_stopped_politely() {
    let Some(directory) = Directory::new() else { return };
    let load = format!("{REQUEST}; echo rate 1; grep TracerPid /proc/$$/status; echo rate 1,234.5");
    let more = ["--ready", IS_READY, "--load", &load, "--metric", r"^rate (\S+)$"];
    let finished = directory.run("run -k 256 -p fifo", &more, SERVER);
    finished.succeeded().said("TracerPid:\t0").said("warm-up").said("under load");
    let result = &directory.json()["results"][0];
    assert!((300..800).contains(&result["faults"].as_u64().unwrap()), "{result}");
    assert!(result["warmup"]["faults"].as_u64() > Some(900), "{result}");
    assert!(result["load_seconds"].as_f64() <= result["seconds"].as_f64(), "{result}");
    assert!(result["metric"] == 1234.5 && result["refaults_per_second"].is_f64(), "{result}");
    assert!(directory.has("stopped"));
}

#[test]
fn a_warm_up_is_counted_from_the_start_of_the_load() {
    let Some(directory) = Directory::new() else { return };
    let load = [REQUEST; 3].join("; ");
    let faults = |flags| {
        directory.run(flags, &["--ready", IS_READY, "--load", &load], SERVER).succeeded();
        directory.json()["results"][0]["first_touches"].as_i64().unwrap()
    };
    let left_out = faults("run -k 9000 -p fifo") - faults("run -k 9000 -p fifo --warmup 500");
    assert!((450..550).contains(&left_out), "{left_out}");
}

#[test]
fn a_server_that_never_gets_ready_is_an_error() {
    let Some(directory) = Directory::new() else { return };
    for (probe, cause) in [("echo not yet; false", "not yet"), (ENDLESS, "has not returned")] {
        let more = ["--ready", probe, "--load", ": > loaded"];
        let finished = directory.run("run -k 9000 --ready-timeout 1s", &more, SERVER);
        finished.exited_with(125).said("not ready after 1s").said(cause);
    }
    let misspelt = directory.run("run -k 9000", &["--ready", "no-such-probe"], SERVER);
    misspelt.exited_with(125).said("not found");
    let dies = directory.run("compare -k 64", &["--ready", "false"], "echo no port >&2; exit 3");
    dies.exited_with(1).said("exited with 3 before it was ready").said("no port");
    assert!(!directory.has("loaded") && !directory.has("json"));
}

#[test]
fn a_load_that_fails_is_an_error_and_even_a_deaf_server_is_ended() {
    let Some(directory) = Directory::new() else { return };
    let deaf = "trap '' TERM; echo $$ >> processes; : > ready; exec sleep 600";
    let load = "sleep 600 & echo $! >> processes; echo refused >&2; exit 7";
    let finished = directory.run("compare -k 64", &["--ready", IS_READY, "--load", load], deaf);
    finished
        .exited_with(1)
        .said("run 1 of 1")
        .said("--load exited with 7; its last words: refused");
}

#[test]
fn a_server_that_ends_under_its_load_is_an_error_unless_the_load_has_asked_for_it() {
    let Some(directory) = Directory::new() else { return };
    let server = |code| format!("until test -e busy; do sleep 0.01; done; rm busy; exit {code}");
    let finished = directory.run("run -k 256", &["--load", ENDLESS], &server(9));
    finished.exited_with(125).said("exited with 9 while the load was running");
    let asks = ": > busy; while test -e busy; do sleep 0.01; done";
    directory.run("run -k 256", &["--load", asks], &server(0)).succeeded();
}

#[test]
fn a_duration_or_an_interrupt_ends_the_load_and_the_server() {
    let Some(directory) = Directory::new() else { return };
    let more = ["--ready", IS_READY, "--load", ENDLESS];
    let running = directory.start("compare -k 9000", &more, SERVER);
    support::wait_until("the load runs", || directory.has("busy").then_some(()));
    running.process().signal(Signal::SIGTERM);
    directory.finish(running).exited_with(1).said("interrupted during run 1");

    let directory = Directory::new().unwrap();
    directory.run("run -k 9000 --duration 300ms", &more, SERVER).succeeded();
    assert_eq!(directory.json()["results"][0]["ran_out_of_time"], true);
}

#[test]
fn a_server_that_goes_into_the_background_is_followed_and_stopped_also_alone() {
    let Some(directory) = Directory::new() else { return };
    let server = "setsid sleep 600 & echo $! >> processes";
    directory.run("compare -k 256", &["--load", "sleep 0.2"], server).succeeded();
    let processes = std::fs::read_to_string(directory.0.path().join("processes")).unwrap();
    assert_eq!(processes.lines().count(), 2);
}

#[test]
fn compare_shows_the_metric_beside_memory_and_refaults_and_alone() {
    let Some(directory) = Directory::new() else { return };
    // Its metric is 50 in the first run, 100 in the second, and so on.
    let load = format!("{REQUEST}; echo >> runs; echo rate $((50 * $(wc -l < runs)))");
    let more = ["--ready", IS_READY, "--load", &load, "--metric", r"rate (\d+)"];
    let text = directory.run("compare -m 1M,32M -p fifo", &more, SERVER).succeeded().text();
    let starts = text.lines().skip(2).take(4).map(|row| row.split_whitespace().take(5));
    let starts = Vec::from_iter(starts.map(|words| Vec::from_iter(words).join(" ")));
    assert_eq!(
        starts[..3],
        ["memory policy metric of alone", "1.0 MiB fifo 50.00 33.3%", "32.0 MiB fifo 100.0 66.7%"]
    );
    assert!(starts[3].starts_with("alone 150.0") && text.contains("refaults/s"), "{text}");
    assert_eq!(directory.json()["alone"]["metric"], 150.0);

    let more = ["--ready", IS_READY, "--load", "echo other", "--metric", r"rate (\d+)"];
    directory.run("run -m 32M", &more, SERVER).succeeded().said("--metric matches nothing");
}

#[test]
fn address_randomisation_is_off_only_where_that_makes_counts_repeat() {
    const ADDR_NO_RANDOMIZE: u32 = 0x0004_0000;
    let program = "cat /proc/self/personality >> personas; : > ready; $LAST";
    let until_ready = "until rm ready; do sleep 0.01; done";
    for (flags, more, runs, is_randomised) in [
        ("run -k 9000", &[][..], 1, false),
        ("compare -k 9000", &[], 2, false),
        ("run -k 9000 --duration 10m --window 64 --trace trace", &[], 1, false),
        ("run -k 9000 --duration 10m", &[], 1, true),
        ("run -k 9000", &["--ready", IS_READY, "--duration", "10ms"], 1, true),
        ("run -k 9000", &["--load", until_ready], 1, true),
        ("run -k 9000 --mode rootless", &["--load", until_ready], 1, true),
        ("compare -k 50%,100%", &["--load", until_ready], 4, true),
        ("size --swap --confirm", &["--load", until_ready], 2, true),
    ] {
        let Some(directory) = Directory::new() else { return };
        let last = if more.is_empty() { "true" } else { "exec sleep 600" };
        directory.run(flags, more, &program.replace("$LAST", last)).succeeded();
        let personas = std::fs::read_to_string(directory.0.path().join("personas")).unwrap();
        let found = personas.lines().map(|line| u32::from_str_radix(line, 16).unwrap());
        let found = Vec::from_iter(found.map(|persona| persona & ADDR_NO_RANDOMIZE == 0));
        assert_eq!(found, vec![is_randomised; runs], "{flags} {more:?}");
    }
}
