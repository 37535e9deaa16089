//! `upager size --swap -- COMMAND`.

use nix::sys::signal::Signal;

use super::support::{c_program, ready, scratch, workloads};
use super::*;

/// So that no count depends on how fast the machine is.
const UNHURRIED: &str = "--overhead 100000%";

fn loop_of_4096_pages() -> String {
    format!("{} loop --pages 4096 --passes 4 --write", workloads())
}

#[test]
fn a_loop_needs_all_its_pages_and_refaults_on_each_below_that() {
    if !ready(&[]) {
        return;
    }
    let command = loop_of_4096_pages();
    let finished = upager(&format!("size {UNHURRIED} -k 4,2048,8192 --json - -- {command}"));
    let result = json(
        finished.succeeded().said(&format!("needs {}.", bytes_of(4096) / MIB)).said("Half of that"),
    );
    assert_near(number(&result, "/size/frames") as f64, 4096.0, 0.03);
    assert!(number(&result, "/size/low") <= 4096 && number(&result, "/size/high") >= 4096);
    assert_near(number(&result, "/size/peak/private") as f64, bytes_of(4096) as f64, 0.05);
    let [clock, min] = [0, 1].map(|at| &result["curves"][at]["points"]);
    assert!(clock[0]["refaults"].is_null() && clock[0]["low"].is_null());
    assert_near(number(clock, "/1/refaults") as f64, 3.0 * 4096.0, 0.03);
    assert_near(number(min, "/1/refaults") as f64, 3.0 * 2048.0, 0.05);
    assert_eq!(number(clock, "/2/high"), 0);
}

#[test]
fn no_touch_goes_unseen_while_the_agent_waits_for_a_core() {
    if ready(&[]) {
        let size = format!("{} size {UNHURRIED} -k 2048 --json -", support::upager());
        let arguments = format!("agent {size} -- {}", loop_of_4096_pages());
        let result = json(start(&c_program("preempted"), &arguments).finish().succeeded());
        assert_near(number(&result, "/curves/0/points/0/refaults") as f64, 3.0 * 4096.0, 0.03);
    }
}

#[test]
fn the_estimate_agrees_with_a_live_run() {
    if !ready(&[]) {
        return;
    }
    let command = format!("{} zipf --pages 8192 --passes 3 --exponent 0.7 --write", workloads());
    let arguments = format!("size {UNHURRIED} --target 50% --confirm --json - -- {command}");
    let finished = upager(&arguments);
    let result = json(finished.succeeded().said("predicted").said("measured"));
    let predicted = number(&result, "/curves/0/answer/refaults") as f64;
    assert_near(number(&result, "/size/confirmed/refaults") as f64, predicted, 0.2);
}

#[test]
fn the_program_computes_what_it_does_alone() {
    if !ready(&[]) {
        return;
    }
    for flags in [UNHURRIED, "--seed 2", "--mode rootless --seed 3"] {
        upager(&format!("size {flags} -- {}", c_program("large_and_changing"))).succeeded();
    }
    for seed in 1..=12 {
        upager(&format!("size --seed {seed} -- {} {seed} 150", c_program("model"))).succeeded();
    }
    let pipeline = "sh -c 'seq 200000 | sort -r | tail -n 1'";
    assert_eq!(upager(&format!("size --swap -- {pipeline}")).succeeded().text(), "1\n");
}

#[test]
fn a_second_run_gets_the_same_input_and_no_output() {
    if !ready(&[]) {
        return;
    }
    let script = format!("echo a | {} size --swap --confirm -- grep a", support::upager());
    assert_eq!(
        start("sh", &format!("-c '{script}'")).finish().succeeded().said("measured").text(),
        "a\n"
    );
}

#[test]
fn the_answer_with_swap_is_never_above_the_limit() {
    if !ready(&[]) {
        return;
    }
    // A cap would count the pages that the workers inherit five times.
    let finished = upager(&format!("size --target 0% --json - -- {} workers", c_program("needs")));
    let size = &json(finished.succeeded().said("With swap, ").said("slowdown of"))["size"];
    assert!(bytes_of(number(size, "/high")) <= number(size, "/limit"), "{finished}");
    assert!((66..=75).contains(&(number(size, "/limit") / MIB)), "{finished}");
}

#[test]
fn at_most_is_a_gate() {
    if !ready(&[]) {
        return;
    }
    let gate = |most| upager(&format!("size --swap --at-most {most} -- {}", loop_of_4096_pages()));
    gate(bytes_of(5120)).succeeded();
    let said = format!("more than --at-most {}.0 MiB", bytes_of(3072) / MIB);
    gate(bytes_of(3072)).exited_with(3).said(&said);
}

#[test]
fn a_mapped_file_is_named_however_briefly_it_is_used() {
    if !ready(&[]) {
        return;
    }
    let directory = scratch();
    let path = directory.path().join("large.bin");
    std::fs::File::create(&path).unwrap().set_len(200 * MIB).unwrap();
    let read = |pages| {
        upager(&format!(
            "size --swap --json - -- {} {} {pages}",
            c_program("brief_mapping"),
            path.display()
        ))
    };
    read(1).succeeded().said("large.bin (200.0 MiB");
    let finished = read(50 * MIB / bytes_of(1));
    assert!(finished.stderr.lines().next().unwrap().contains("MiB of mapped files"), "{finished}");
    assert!(number(&json(&finished), "/size/peak/files") >= 50 * MIB);
}

#[test]
fn each_kind_has_its_peak_though_the_sum_has_been_higher() {
    if !ready(&[]) {
        return;
    }
    for private_mib in [8, 12] {
        let command = format!("{} {private_mib} 8", c_program("kinds_in_turn"));
        let result = json(&upager(&format!("size --swap --json - -- {command}")));
        assert_near(number(&result, "/size/peak/shared") as f64, (8 * MIB) as f64, 0.05);
    }
}

#[test]
fn an_estimate_calls_shared_memory_unpaged_unless_it_is_included() {
    if !ready(&[]) {
        return;
    }
    for (flag, expected_mib) in [("", 8), ("--include shared", 0)] {
        let flags = format!("-m 6M -p lru --approx {UNHURRIED} {flag} --json -");
        let result =
            json(&upager(&format!("compare {flags} -- {} 8 8", c_program("kinds_in_turn"))));
        let mib = |field| number(&result, &format!("/results/0/{field}")) as f64 / MIB as f64;
        assert_eq!(mib("unpaged_shared_bytes").round(), f64::from(expected_mib), "{flag}");
        assert!(
            (0.1..4.0).contains(&(mib("unpaged_bytes") - mib("unpaged_shared_bytes"))),
            "{flag}"
        );
    }
}

#[test]
fn a_small_failing_or_missing_program_gets_a_plain_answer() {
    if !ready(&[]) {
        return;
    }
    upager("size --swap -- true").succeeded().said("too small to sample");
    for size in ["size", "size --swap"] {
        upager(&format!("{size} --at-most 1G -- sh -c 'exit 3'"))
            .exited_with(1)
            .said("failed with status 3");
        upager(&format!("{size} -- no-such-program")).exited_with(1).said("no-such-program");
    }
}

#[test]
fn ctrl_c_gives_the_result_so_far() {
    if !ready(&[]) {
        return;
    }
    let zipf = format!("{} private 2048 100 0", c_program("steady_zipf"));
    for (flag, answer) in [("", "needs a limit of"), ("--swap", "95% interval")] {
        let mut running = start(&support::upager(), &format!("size {flag} -- {zipf}"));
        running.wait_for("ready");
        running.signal_group(Signal::SIGINT);
        running.finish().exited_with(1).said("was interrupted").said(answer);
    }

    let mut running = start(&support::upager(), &format!("curve -- {zipf}"));
    running.wait_for("`upager size --swap -- COMMAND`");
    running.signal_group(Signal::SIGINT);
    let finished = running.finish();
    assert!(finished.exited_with(1).text().contains("Not exact: it was interrupted"), "{finished}");
}

#[test]
fn a_server_is_sized_for_its_load() {
    if !ready(&[]) {
        return;
    }
    let (directory, zipf) = (scratch(), c_program("steady_zipf"));
    let log = directory.path().join("log").display().to_string();
    let server = format!("sh -c 'exec {zipf} private 4096 100 20000 > {log}'");
    let flags = format!("--swap --ready 'grep -qs ready {log}' --load 'sleep 1' --json -");
    let finished = upager(&format!("size {flags} -- {server}"));
    let result = json(finished.succeeded().said("at most 100 refaults a second"));
    assert!(result["curves"][0]["answer"]["refaults_per_second"].as_f64().unwrap() <= 101.0);
}

#[test]
fn wrong_usage_is_refused() {
    for arguments in [
        "",
        "--overhead 0 true",
        "--overhead 10 true",
        "-p min --confirm true",
        "--pid 1 true",
        "--pid 1 -p fifo",
        "--pid 1 --target 10%",
        "--pid 0",
        "--pid 1 --repeat 2",
        "--at-most +10% true",
        "--at-most 10% true",
        "--repeat 0 true",
    ] {
        upager(&format!("size {arguments}")).exited_with(2);
    }
}

#[test]
fn the_curve_counts_pages_as_linux_does() {
    for case in ["workers", "copies", "zeros", "lazy_free"].into_iter().filter(|_| ready(&[])) {
        let finished = upager(&format!("size --swap --json - -- {} {case}", c_program("needs")));
        let pages = number(&json(finished.succeeded()), "/curves/0/pages");
        assert!((58..=70).contains(&(bytes_of(pages) / MIB)), "{case}: {pages} pages");
    }
}

#[test]
fn locked_pages_need_room_although_they_are_not_used_again() {
    if ready(&[]) && support::is_root() {
        let finished = upager(&format!("size --swap --json - -- {} locked", c_program("needs")));
        let mib = bytes_of(number(&json(finished.succeeded()), "/size/frames")) / MIB;
        assert!((32..=40).contains(&mib), "{mib} MiB");
    }
}
