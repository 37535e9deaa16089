//! `upager size --pid`.

use super::support::{c_program, installed, is_root, scratch, skip};
use super::*;

fn has_referenced_bits() -> bool {
    let has = std::path::Path::new("/proc/self/clear_refs").exists();
    if !has {
        skip("this kernel lacks CONFIG_PROC_PAGE_MONITOR");
    }
    has
}

#[test]
fn the_rates_of_a_descendant_are_lrus_in_each_kind_of_memory() {
    if !has_referenced_bits() {
        return;
    }
    let directory = scratch();
    let (file, trace) = (directory.path().join("pages"), directory.path().join("trace"));
    let string = "zipf --pages 16384 --skew 0.9 --length 400000";
    upager(&format!("gen {string} -o {}", trace.display())).succeeded();
    let simulated =
        json(&upager(&format!("sim -p lru -k 6000 --warmup 200000 --json - {}", trace.display())));
    let expected = 40_000.0 * number(&simulated, "/results/0/faults") as f64 / 200_000.0;

    let kinds = [("private", "private"), ("shared", "shared"), (file.to_str().unwrap(), "files")];
    let watches = kinds.map(|(memory, kind)| {
        let mut shell = start(
            "sh",
            &format!("-c '{} {memory} 16384 60 40000; true'", c_program("steady_zipf")),
        );
        shell.wait_for("ready");
        let arguments = format!("size --pid {} --duration 4s -k 6000 --json -", shell.process().0);
        (start(&support::upager(), &arguments), kind, shell)
    });
    for (watch, kind, shell) in watches {
        let result = json(watch.finish().succeeded().said("the curve covers all three"));
        assert!(number(&result, &format!("/size/peak/{kind}")) >= 64 * MIB);
        assert_near(
            result["curves"][0]["points"][0]["refaults_per_second"].as_f64().unwrap(),
            expected,
            0.25,
        );
        assert!(shell.process().is_alive());
    }
}

#[test]
fn a_process_that_grows_is_called_unsteady() {
    if !has_referenced_bits() || !installed(&["python3"]) {
        return;
    }
    let script = "import time\nkept = []\nprint(\"ready\", flush=True)\nwhile len(kept) < 200: kept.append(b\"x\" * 2**20); time.sleep(0.02)";
    let mut python = start("python3", &format!("-c '{script}'"));
    python.wait_for("ready");
    let finished = upager(&format!("size --pid {} --duration 1.5s --json -", python.process().0));
    assert_eq!(json(finished.succeeded().said("too unsteady"))["size"]["steady"], false);
}

#[test]
fn a_process_that_is_gone_or_not_yours_gets_a_plain_answer() {
    upager(&format!("size --pid {}", i32::MAX)).exited_with(1).said("there is no running process");
    if !has_referenced_bits() || !is_root() || !installed(&["setpriv"]) {
        return;
    }
    let sleeper = start("sleep", "60");
    as_nobody("", &format!("size --pid {}", sleeper.process().0))
        .exited_with(1)
        .said("is not yours");
}

#[test]
fn each_page_counts_once_and_a_process_needs_no_first_thread() {
    if !has_referenced_bits() {
        return;
    }
    for case in ["lingers_in_workers", "lingers_in_three_views", "lingers_without_leader"] {
        // A shell stands above it, since it would seem to have ended with its first thread.
        let directory = scratch();
        let file = directory.path().join("pid").display().to_string();
        let script = format!("{} {case} & echo $! >{file}; wait", c_program("needs"));
        let mut shell = start("sh", &format!("-c '{script}'"));
        shell.wait_for("ready");
        let id = std::fs::read_to_string(file).unwrap();
        let finished = upager(&format!("size --pid {id} --duration 3s --json -"));
        let result = json(finished.succeeded().said("needs a limit of"));
        assert!((66..=75).contains(&(number(&result, "/size/limit") / MIB)), "{case}: {finished}");
        assert!(bytes_of(number(&result, "/curves/0/pages")) < 68 * MIB, "{case}: {finished}");
    }
}

#[test]
fn a_process_is_watched_while_its_load_runs_and_lives_on() {
    if !has_referenced_bits() {
        return;
    }
    let mut server = start(&c_program("steady_zipf"), "private 4096 100 20000");
    server.wait_for("ready");
    let load = "--load 'sleep 3; echo rate 7' --metric 'rate ([0-9]+)'";
    let result =
        json(upager(&format!("size --pid {} {load} --json -", server.process().0)).succeeded());
    assert!(result["size"]["metric"] == 7.0 && result["size"]["seconds"].as_f64() > Some(3.0));
    assert!(number(&result, "/size/limit") > 16 * MIB && server.process().is_alive());
}

#[test]
fn an_answer_beyond_what_was_measured_is_a_range() {
    if !has_referenced_bits() {
        return;
    }
    let mut slow = start(&c_program("steady_zipf"), "private 16384 60 2000");
    slow.wait_for("ready");
    let finished = upager(&format!("size --pid {} --duration 2s --target 10/s", slow.process().0));
    assert!(
        finished.succeeded().stderr.lines().next().unwrap().contains("needs between "),
        "{finished}"
    );
}
