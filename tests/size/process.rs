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
    let arguments = format!(
        "--reuid 65534 --regid 65534 --clear-groups /proc/self/fd/0 size --pid {}",
        sleeper.process().0
    );
    let mut command = Command::new("setpriv");
    command.args(arguments.split(' '));
    Running::start_reading(command, support::upager().into())
        .finish()
        .exited_with(1)
        .said("is not yours");
}
