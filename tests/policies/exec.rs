//! `exec:`, a policy in another process.

use std::fs;

use support::{Run, installed, ready, scratch, walker};

use super::*;

const LRU: &str = concat!("exec:python3 '", env!("CARGO_MANIFEST_DIR"), "/examples/lru.py'");

const CLOCK: &str = concat!("exec:python3 '", env!("CARGO_MANIFEST_DIR"), "/examples/clock.py'");

/// FIFO in the shell, with `on_evict` before its answer.
fn fifo(on_evict: &str) -> String {
    format!(
        "exec:while read -r event page _; do case $event in start) echo faults;; \
         load) set -- \"$@\" $page;; evict) {on_evict}; echo $1; shift;; esac; done"
    )
}

fn upager_with(policy: &str, command: &str, arguments: &str) -> Finished {
    let mut upager = Command::new(support::upager());
    upager.args([command, "-p", policy]).args(shlex::split(arguments).unwrap());
    // Only a policy that is meant to hang gets so little time.
    upager.envs(policy.contains("sleep").then_some(("UPAGER_POLICY_TIMEOUT", "0.5")));
    Running::start(upager).finish()
}

/// Each way to fail, with what the error must say.
fn failures() -> Vec<(String, &'static str)> {
    vec![
        ("exec:no-such-program".into(), "ended (exit status: 127) and did not answer `start 2`"),
        ("exec:echo Hello; cat".into(), "must answer `faults`, `bits` or `references`"),
        ("exec:sleep 1000".into(), "hangs: it did not answer `start 2`"),
        (fifo("exit 3"), "ended (exit status: 3) and did not answer `evict"),
        (fifo("kill -KILL $$"), "SIGKILL"),
        (fifo("sleep 1000"), "hangs: it did not answer `evict"),
        (fifo("set -- $page"), "which is not resident"),
        (fifo("set -- none"), "which is not a page"),
        (fifo("echo clear $1"), "must answer `start` with `bits`"),
    ]
}

#[test]
fn it_hears_the_lines_of_the_protocol_from_one_process() {
    let directory = scratch();
    let log = directory.path().join("Log,1");
    let policy = format!("exec:tee -a '{}' | {}", log.display(), &fifo(":")["exec:".len()..]);
    for (answer, hit) in [("faults", ""), ("references", "hit 7 w\n")] {
        let policy = policy.replace("faults", answer);
        let sim =
            upager_with(&format!("lru,{policy}"), "sim", "-k 2 --refs '7 0:w 7:w 1 7' --json -");
        assert_eq!(numbers(&list("results", &sim), "faults"), [3, 4]);
        assert_eq!(list("results", &sim)[1]["policy"], policy);
        let heard =
            format!("start 2\nload 7 r\nload 0 w\n{hit}evict 1\nload 1 r\nevict 7\nload 7 r\n");
        assert_eq!(fs::read_to_string(&log).unwrap(), heard);
        fs::remove_file(&log).unwrap();
    }
}

#[test]
fn lru_in_python_has_the_counts_of_lru() {
    if !installed(&["python3"]) {
        return;
    }
    let trace = Generated::new("zipf --pages 300 -n 3000 --writes 30%");
    let both = format!("lru,{LRU}");
    let results =
        list("results", &upager_with(&both, "sim", &format!("-k 1,100 --json - {trace}")));
    for field in ["faults", "writebacks"] {
        assert_eq!(numbers(&results[..2], field), numbers(&results[2..], field));
    }
    let curves =
        list("curves", &upager_with(&both, "curve", "--refs '1 2 3 4 1 2 5 1 2 3 4 5' --json -"));
    let faults = |curve: &Value| numbers(curve["points"].as_array().unwrap(), "faults");
    assert_eq!(faults(&curves[0]), faults(&curves[1]));
}

#[test]
fn lru_in_python_has_the_counts_of_lru_live() {
    if !ready(&["python3"]) {
        return;
    }
    let string = upager("gen zipf --pages 30 -n 1000 --writes 30%").succeeded().text();
    let arguments = format!("-k 3,12 --json - -- {} '{string}'", walker());
    let results = list("results", &upager_with(&format!("lru,{LRU}"), "compare", &arguments));
    for field in ["faults", "writebacks", "soft_faults"] {
        assert_eq!(numbers(&results[..2], field), numbers(&results[2..], field));
    }
}

#[test]
fn clock_in_python_on_bits_has_the_counts_and_the_soft_faults_of_clock() {
    if !ready(&["python3"]) {
        return;
    }
    let string = upager("gen zipf --pages 60 -n 2000 --writes 30%").succeeded().text();
    for (command, input) in
        [("compare", format!("-- {} '{string}'", walker())), ("sim", format!("--refs '{string}'"))]
    {
        // A command ends with its own list, so another list can follow.
        let results = list(
            "results",
            &upager_with(CLOCK, command, &format!("-p clock -k 3,24 --json - {input}")),
        );
        for field in ["faults", "writebacks", "soft_faults"] {
            assert_eq!(numbers(&results[..2], field), numbers(&results[2..], field), "{command}");
        }
    }
}

/// A prefetcher in the shell, which answers each fault with `answer`.
fn prefetcher(log: &std::path::Path, answer: &str) -> String {
    let script = format!("while read -r event page _; do [ $event != fault ] || {answer}; done");
    shlex::try_quote(&format!("exec:tee '{}' | {script}", log.display())).unwrap().into()
}

#[test]
fn a_prefetcher_hears_of_faults_and_of_what_became_of_its_pages() {
    let directory = scratch();
    let log = directory.path().join("log");
    let flags = format!(
        "-k 2 --refs '1 2 3 4 1:w 2 3 5 6' --json - --prefetch {}",
        prefetcher(&log, "echo $((page + 1))")
    );
    let results = list("results", &upager_with("fifo", "sim", &flags));
    assert_eq!(
        ["faults", "pages_fetched", "pages_used"].map(|it| numbers(&results, it)),
        [[8], [2], [1]]
    );
    let heard = "start 2,fault 1 r,fault 2 r,fault 3 r,fault 4 r,fault 1 w,used 2,fault 3 r,fault 5 r,fault 6 r,wasted 4,";
    assert_eq!(fs::read_to_string(&log).unwrap().replace('\n', ","), heard);
}

#[test]
fn a_prefetcher_that_fails_stops_the_run_and_is_named() {
    let directory = scratch();
    let broken = prefetcher(&directory.path().join("log"), "echo soon");
    let live = ready(&[]).then(|| ("run", format!("-- {} '1 2 3 1'", walker())));
    for (command, input) in [("sim", "--refs '1 2 3 1'".into())].into_iter().chain(live) {
        let failed = upager_with("fifo", command, &format!("-k 2 --prefetch {broken} {input}"));
        assert!(
            !failed.status.success() && failed.stderr.contains("\"soon\", which is not a page"),
            "{}",
            failed.stderr
        );
    }
}

#[test]
fn one_that_wants_only_faults_is_not_sampled() {
    if ready(&[]) {
        let run = Run::new("-k 2", &[&*walker(), "1 2 1 3 1"]).flag("-p", fifo(":"));
        let run = run.exact().success();
        assert_eq!([run.count("faults"), run.count("soft_faults")], [4, 0]);
    }
}

#[test]
fn a_failure_stops_a_simulation_and_is_named() {
    for (policy, cause) in failures() {
        let sim = upager_with(&policy, "sim", "-k 2 --refs '1 2 3 4'");
        assert_eq!(sim.exited_with(1).said(cause).text(), "");
    }
    for (command, arguments) in [
        ("curve", "--refs '1 2 3 4 1'"),
        ("sim", "-k 2 --refs '1 2 3 4' --steps"),
        ("sim", "-k 2 --refs '1 2 3 4' --allocation equal"),
    ] {
        upager_with(&fifo("exit 3"), command, arguments).exited_with(1).said("exit status: 3");
    }
    let policy = shlex::try_quote(&fifo("exit 3")).unwrap().into_owned();
    upager(&format!("gen adversary -k 2 -p {policy}")).exited_with(1).said("exit status: 3");
}

#[test]
fn a_failure_ends_a_live_run_and_is_named() {
    if !ready(&[]) {
        return;
    }
    let walk = format!("-k 2 -- {} '1:w 2:w 3 4 1 2'", walker());
    for (policy, cause) in failures() {
        upager_with(&policy, "run", &walk).exited_with(125).said(cause);
    }
    upager_with(&fifo("exit 3"), "compare", &walk).exited_with(1).said("exit status: 3");
}

#[test]
fn a_daemon_takes_one_from_its_command_line_and_none_from_a_client() {
    if !ready(&[]) {
        return;
    }
    let directory = scratch();
    let [socket, proof, once] = ["socket", "proof", "once"].map(|name| directory.path().join(name));
    let mut daemon = Command::new(support::upager());
    let policy = fifo(&format!("mkdir '{}' 2>/dev/null && exit 3", once.display()));
    daemon.args(["daemon", "-k", "2", "-p", &policy, "--socket"]).arg(&socket);
    let _daemon = Running::start(daemon);
    let at = format!("--socket '{}'", socket.display());
    support::wait_until("the daemon", || socket.exists().then_some(()));

    let set = upager(&format!("set {at} -p 'exec:touch {}'", proof.display()));
    set.exited_with(2).said("own command line");
    assert!(!proof.exists());

    // The job that suffers a failure is ended, and the next has a new process.
    let run = format!("run {at} -- {} '1 2 3 4'", walker());
    upager(&run).exited_with(125).said("exit status: 3");
    upager(&run).succeeded();
}
