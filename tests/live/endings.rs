//! However the program ends, its status is passed on and its counts are reported.

use std::fs;

use nix::sys::signal::Signal;

use crate::failures::started;
use crate::support::{
    Run, alone, c_program, patience, ready, scratch, wait_until, walker, workloads,
};

#[test]
fn the_exit_code_is_the_programs() {
    for code in [0, 1, 42, 255] {
        if ready(&["sh"]) {
            let run = Run::new("--frames 32", &["sh", "-c", &format!("exit {code}")]).outcome();
            assert_eq!(run.exited_with(code).text(), "", "upager wrote to standard output");
            assert_eq!(run.result["jobs"][0]["exit_code"], code);
        }
    }
}

#[test]
fn a_crash_is_reported_with_the_counts_so_far() {
    if ready(&[]) {
        let run = Run::new("--frames 8", &[&*c_program("forever"), "crash"]).outcome();
        run.exited_with(128 + Signal::SIGSEGV as i32).said("faults");
        assert!(run.count("refaults") > 0);
    }
}

#[test]
fn a_signal_to_the_group_ends_the_program_and_the_counts_are_reported() {
    for signal in [Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP] {
        if ready(&[]) {
            let run = Run::new("--frames 16", &[c_program("forever")]);
            let running = started(&run);
            running.signal_group(signal);
            let outcome = run.finish(running);
            outcome.exited_with(128 + signal as i32).said("faults");
            assert!(outcome.count("refaults") > 0);
        }
    }
}

#[test]
fn a_signal_to_the_whole_group_arrives_once() {
    if ready(&[]) {
        let run = Run::new("--frames 64", &[c_program("group_signal")]);
        let mut running = run.start();
        running.wait_for("ready\n");
        for count in 1..=10 {
            running.signal_group(Signal::SIGUSR1);
            running.wait_for(&"got\n".repeat(count));
        }
        running.process().signal(Signal::SIGUSR2);
        assert!(run.finish(running).succeeded().text().ends_with("got\n10\n"));
    }
}

#[test]
fn a_request_to_end_upager_reaches_the_program() {
    if ready(&[]) {
        let run = Run::new("--frames 16", &[c_program("reads_forever")]);
        let running = started(&run);
        running.process().signal(Signal::SIGTERM);
        let outcome = run.finish(running);
        outcome.exited_with(128 + Signal::SIGTERM as i32);
        assert!(outcome.count("faults") > 0);
    }
}

#[test]
fn the_program_gets_the_signal_settings_and_limits_that_it_gets_alone() {
    if ready(&["grep"]) {
        let command = [
            "grep",
            "-hE",
            "^(SigBlk|SigIgn|Max open|Max file size)",
            "/proc/self/status",
            "/proc/self/limits",
        ];
        let paged = Run::new("--frames 64", &command).success().text();
        assert_eq!(
            without_private_signals(&paged),
            without_private_signals(&alone(&command).text())
        );
    }
}

/// The C library keeps signals 32 and 33 for itself, and sets them anew when it needs them.
fn without_private_signals(status: &str) -> Vec<String> {
    let line = |line: &str| match line.strip_prefix("SigIgn:\t") {
        Some(set) => format!("{:x}", u64::from_str_radix(set, 16).unwrap() & !(3 << 31)),
        None => line.to_owned(),
    };
    status.lines().map(line).collect()
}

#[test]
fn a_background_child_is_waited_for_and_stays_paged() {
    if !ready(&["sh", "mkfifo"]) {
        return;
    }
    let directory = scratch();
    let gate = directory.path().join("gate");
    let script = r#"mkfifo "$1"; (read -r _ <"$1"; exec "$0" loop --pages 500 --write) & exit 7"#;
    let run = Run::new("--frames 64", &["sh", "-c", script, &workloads(), &gate.to_string_lossy()]);
    let mut running = run.start();
    running.wait_for("waiting");
    // Opened for reading too, so that this cannot block if the child was lost.
    let mut gate = fs::File::options().read(true).write(true).open(&gate).unwrap();
    std::io::Write::write_all(&mut gate, b"go\n").unwrap();
    let outcome = run.finish(running);
    assert!(outcome.exited_with(7).text().starts_with("ok: "), "{}", *outcome);
    assert!(outcome.count("writebacks") > 1000, "{}", *outcome);
}

#[test]
fn duration_ends_a_program_that_would_run_on() {
    if !ready(&["sh"]) {
        return;
    }
    let seconds = patience(1).as_secs_f64() / 2.0;
    let deaf = r#"trap '' TERM INT; exec "$0""#;
    let forever = c_program("forever");
    for command in [&[&*forever][..], &["sh", "-c", deaf, &forever]] {
        let run = Run::new(&format!("--frames 16 --duration {seconds}s"), command);
        let running = started(&run);
        let everyone = running.process().descendants();
        let outcome = run.finish(running);
        assert!(outcome.count("refaults") > 0 && !outcome.stderr.contains("WRONG"), "{}", *outcome);
        assert!(outcome.result["seconds"].as_f64() >= Some(0.9 * seconds), "{}", *outcome);
        wait_until("no process is left", || everyone.iter().all(|it| !it.is_alive()).then_some(()));
    }
}

#[test]
fn a_warm_up_of_so_many_faults_is_left_out() {
    if ready(&[]) {
        let run = Run::new("--frames 2 --policy fifo --warmup 3", &[&*walker(), "1 2 3 1 2 3 4"]);
        let run = run.exact().success();
        assert_eq!([run.count("first_touches"), run.count("refaults")], [1, 3]);
    }
}

#[test]
fn a_warm_up_of_some_time_is_left_out() {
    if !ready(&["sh"]) {
        return;
    }
    let seconds = patience(1).as_secs_f64();
    let script = format!(r#""$0" $(seq 2000); sleep {}; exec "$0" $(seq 300)"#, 1.5 * seconds);
    let run =
        Run::new(&format!("--frames 4000 --warmup {seconds}s"), &["sh", "-c", &script, &walker()]);
    let faults = run.exact().success().count("faults");
    assert!((300..1000).contains(&faults), "{faults}");
}
