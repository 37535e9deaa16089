use serde_json::json;

use super::*;

#[test]
fn every_policy_has_its_textbook_counts() {
    let table = [
        ("fifo", 15, [12, 12, 9, 10, 5]),
        ("lifo", 12, [12, 10, 8, 7, 5]),
        ("lru", 12, [12, 12, 10, 8, 5]),
        ("mru", 16, [12, 10, 7, 6, 5]),
        ("lfu", 11, [12, 11, 10, 8, 5]),
        ("mfu", 14, [12, 11, 10, 7, 5]),
        ("fwf", 18, [12, 12, 12, 10, 5]),
        ("clock", 14, [12, 12, 9, 10, 5]),
        ("enhanced-clock", 14, [12, 12, 9, 10, 5]),
        ("aging", 10, [12, 12, 10, 8, 5]),
        ("far", 9, [12, 12, 9, 7, 5]),
        ("dg", 10, [12, 11, 9, 7, 5]),
        ("min", 9, [12, 9, 7, 6, 5]),
    ];
    for (policy, on_a, on_b) in table {
        assert_eq!(
            column(&sim("-k 3 -p", &[policy, "--refs", A], ""), "faults"),
            json!([on_a]),
            "{policy}"
        );
        assert_eq!(column(&sim("-k 1..5 -p", &[policy], B), "faults"), json!(on_b), "{policy}");
    }
}

#[test]
fn dirty_victims_are_written_back() {
    let found = sim(
        "-k 3 -p fifo,lru,clock,enhanced-clock",
        &[],
        &A.replace('0', "0:w").replace('2', "2:w"),
    );
    assert_eq!(column(&found, "faults"), json!([15, 12, 14, 12]));
    assert_eq!(column(&found, "writebacks"), json!([6, 4, 5, 3]));
}

#[test]
fn results_come_in_the_order_asked_for_with_their_ratio_to_min() {
    let found = sim("-k 4,3 -p LRU,Opt", &[], B);
    assert_eq!(column(&found, "policy"), json!(["lru", "lru", "opt", "opt"]));
    assert_eq!(column(&found, "frames"), json!([4, 3, 4, 3]));
    assert_eq!(column(&found, "optimal_faults"), json!([6, 7, 6, 7]));
    assert_eq!(found["results"][2]["ratio_to_optimal"], 1.0);
    assert_eq!(found["results"][2]["hit_rate"], 0.5);
    assert_eq!(column(&sim("-k 3", &[], B), "optimal_faults"), json!([null]));
}

#[test]
fn a_pipe_serves_shares_and_many_sizes() {
    assert_eq!(column(&sim("-k 60%,100% -p lru", &[], B), "faults"), json!([10, 5]));
    let string: String = (0..100_000u64).map(|at| format!("{}\n", at * at % 211)).collect();
    let streamed = column(&sim("-k 1..40 -p lru", &[], &string), "faults");
    let held = column(&sim("-k 1..40 -p lru,min", &[], &string), "faults");
    assert_eq!(streamed.as_array().unwrap()[..], held.as_array().unwrap()[..40]);
}

#[test]
fn memory_is_counted_in_pages_of_the_given_size() {
    assert_eq!(column(&sim("-m 12K,1M", &[], B), "frames"), json!([3, 256]));
    assert_eq!(column(&sim("-m 12K --page-size 1K", &[], B), "frames"), json!([12]));
}

#[test]
fn the_warmup_is_left_out_of_the_counts() {
    let found = &sim("-k 3 -p fifo --warmup 4", &[], A)["results"][0];
    assert_eq!((&found["faults"], &found["references"]), (&json!(11), &json!(16)));
}

#[test]
fn repeats_are_the_runs_of_successive_seeds() {
    let repeat = &sim("-k 3 -p random --repeat 4 --seed 10", &[], A)["results"][0]["repeat"];
    let alone = |seed| {
        sim(&format!("-k 3 -p random --seed {seed}"), &[], A)["results"][0]["faults"].clone()
    };
    let runs: Vec<Value> =
        repeat["runs"].as_array().unwrap().iter().map(|run| run["faults"].clone()).collect();
    assert_eq!(runs, [10, 11, 12, 13].map(alone));
    assert_eq!(repeat["faults"]["mean"], runs.iter().filter_map(Value::as_f64).sum::<f64>() / 4.0);
    assert_eq!(text("sim -k 3 -p random --repeat 4 --csv -", &[], A).lines().count(), 5);
}

#[test]
fn beladys_anomaly_is_pointed_out_where_it_occurs() {
    let table = text("sim -k 1..5 -p fifo,lru", &[], B);
    assert!(
        table.ends_with("Belady's anomaly: fifo makes 10 faults with 4 frames, but 9 with 3.\n")
    );
    assert!(!text("sim -k 1..5 -p lru,random", &[], B).contains("anomaly"));
}

#[test]
fn several_traces_get_a_mean() {
    let mean = &sim("-k 3 -p lru,min - --refs", &[A], B)["means"][0];
    assert_eq!((&mean["policy"], &mean["faults"]), (&json!("lru"), &json!(11.0)));
    assert!(
        (mean["ratio_to_optimal"].as_f64().unwrap() - (12.0 / 9.0 + 10.0 / 7.0) / 2.0).abs() < 1e-9
    );
}

#[test]
fn steps_show_frames_victims_bits_and_the_hand() {
    let step = &sim("-k 3 --steps", &[], "a:w b c d")["results"][0]["steps"][3];
    let expected = json!({
        "page": "d", "access": "read", "fault": true, "victims": ["a"], "writebacks": 1,
        "frames": ["d", "b", "c"], "dirty": [false, false, false], "bits": ["1", "0", "0"], "hand": 1,
    });
    assert_eq!(step, &expected);
    let table = "reference  7  0  7  1\nframe 0    7  7  7  7\nframe 1    -  0  0  1\n\
                 fault      F  F     F\nvictim              0\n";
    assert!(text("sim -k 2 -p lru --steps", &[], "7 0 7 1").contains(table));
}

#[test]
fn all_says_what_it_leaves_out() {
    let string: String = (0..10_000).map(|page| format!("{page}\n")).collect();
    let output = upager("sim -k 10 -p all", &[], &string);
    assert!(String::from_utf8_lossy(&output.stderr).contains("`all` leaves out far and dg"));
    assert!(text("sim -k 3 -p all", &[], A).contains("\nfar "));
}

#[test]
fn mistakes_are_told_with_the_right_status() {
    let cases = [
        ("sim", A, 2, "give a cap"),
        ("sim -k 0", A, 2, "at least 1 frame"),
        ("sim -k 1..1e9", A, 2, "the limit is 10000 sizes"),
        ("sim -k 3 -p lur", A, 2, "did you mean"),
        ("sim -k 3 --warmup 2s", A, 2, "no clock"),
        ("sim -k 3 --json - --csv -", A, 2, "two outputs"),
        ("sim -k 3 --warmup 20", A, 1, "leaves none"),
        ("sim -k 3 no-such.trace", A, 1, "no-such.trace: No such file"),
        ("sim -k 3 -p far:graph=no-such.graph", A, 1, "no-such.graph: No such file"),
        ("sim -k 3", "1\n2\n-3", 1, "standard input, line 3"),
    ];
    for (flags, input, status, cause) in cases {
        let output = upager(flags, &[], input);
        let told = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(status) && told.contains(cause), "{flags}: {told}");
    }
}

/// The peak of resident memory in KiB, once `references` have gone down the pipe.
fn peak_memory(references: usize) -> u64 {
    let mut command = Command::new(env!("CARGO_BIN_EXE_upager"));
    command.args("sim -k 100 -p lru,clock,arc,lirs,lfu".split(' '));
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap();
    let turn: String = (0..1000).map(|page| format!("{page}\n")).collect();
    for _ in 0..references / 1000 {
        child.stdin.as_mut().unwrap().write_all(turn.as_bytes()).unwrap();
    }
    let status = std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap();
    assert!(child.wait().unwrap().success());
    let line = status.lines().find(|line| line.starts_with("VmHWM")).unwrap();
    line.split_whitespace().nth(1).unwrap().parse().unwrap()
}

#[test]
fn online_policies_stream() {
    let (short, long) = (peak_memory(400_000), peak_memory(4_000_000));
    assert!(long < short + 5000, "{short} KiB grew to {long} KiB");
}
