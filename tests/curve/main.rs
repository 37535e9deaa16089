//! What `upager curve` reads from a string.

#[path = "../support/mod.rs"]
pub mod support;

mod equals_sim;

use serde_json::{Value, json};

use support::commands::*;

const B: &str = "--refs '1 2 3 4 1 2 5 1 2 3 4 5'";

fn column(items: &Value, key: &str) -> Value {
    items.as_array().unwrap().iter().map(|item| item[key].clone()).collect()
}

#[test]
fn stack_distances_and_their_histogram_are_the_textbooks() {
    let [lru, min] = &curves(&format!("-p lru,min --steps {B}"))[..] else { panic!() };
    let distances = |curve: &Value| column(&curve["steps"], "distance");
    assert_eq!(distances(lru), json!([null, null, null, null, 4, 4, null, 3, 3, 5, 5, 5]));
    assert_eq!(distances(min), json!([null, null, null, null, 2, 3, null, 2, 3, 4, 5, 2]));
    assert_eq!(lru["characteristic_vector"], json!([0, 0, 2, 2, 3]));
    assert_eq!(min["characteristic_vector"], json!([0, 3, 2, 1, 1]));
    assert_eq!(lru["steps"][11]["stack"], json!(["5", "4", "3", "2", "1"]));
    assert_eq!(min["steps"][6]["stack"], json!(["5", "1", "2", "3", "4"]));
}

#[test]
fn there_is_a_point_at_one_frame_and_wherever_the_count_changes() {
    let [lru, fifo] = &curves(&format!("-p lru,fifo {B}"))[..] else { panic!() };
    for (curve, faults) in [(lru, [12, 10, 8, 5]), (fifo, [12, 9, 10, 5])] {
        assert_eq!(column(&curve["points"], "frames"), json!([1, 3, 4, 5]));
        assert_eq!(column(&curve["points"], "faults"), json!(faults));
        assert_eq!((&curve["references"], &curve["pages"]), (&json!(12), &json!(5)));
    }
}

#[test]
fn named_sizes_come_in_the_order_asked_for() {
    for curve in curves(&format!("-p lru,clock -k 99,2,60% {B}")) {
        assert_eq!(column(&curve["points"], "frames"), json!([99, 2, 3]));
        assert_eq!(curve["points"][0]["faults"], 5);
    }
}

#[test]
fn lifetime_space_time_and_phases_follow_their_definitions() {
    let curve = &curves(&format!("--fault-cost 10 {B}"))[0];
    assert_eq!(column(&curve["sizes"], "lifetime"), json!([1.0, 1.0, 1.2, 1.5, 2.4]));
    assert_eq!(column(&curve["sizes"], "space_time"), json!([132.0, 264.0, 336.0, 368.0, 310.0]));
    assert_eq!(column(&curve["sizes"], "phases"), json!([12, 6, 4, 3, 1]));
    assert_eq!(curve["knee"], 1);
    let text = upager(&format!("curve -k 3 --steps {B}")).succeeded().text();
    assert!(text.contains("3-phases: 1 2 3 | 4 1 2 | 5 1 2 | 3 4 5\n"), "{text}");
}

#[test]
fn the_working_set_is_the_pages_of_the_last_references() {
    let string = "2 6 1 5 7 7 7 7 5 1 6 2 3 4 1 2 3 4 4 4 3 4 3 4 4 4";
    let curve = &curves(&format!("--delta 10 --steps --refs '{string}'"))[0];
    assert_eq!(curve["steps"][9]["working_set"], json!(["1", "2", "5", "6", "7"]));
    assert_eq!(curve["steps"][25]["working_set"], json!(["3", "4"]));
    let sets = column(&curve["steps"], "working_set");
    let sizes = sets.as_array().unwrap().iter().map(|set| set.as_array().unwrap().len());
    assert_eq!(column(&curve["working_set"]["samples"], "pages"), Value::from_iter(sizes));
}

#[test]
fn a_locality_makes_an_inner_knee() {
    let trace = Generated::new("localities --pages 5000 --locality 50 --length 1e5");
    assert_eq!(curves(&trace.to_string())[0]["inner_knees"][0], 50);
}

#[test]
fn the_answer_is_the_smallest_size_that_meets_the_target() {
    // Refaults at 1 to 5 frames: 7 7 5 3 0, against 5 first touches and 12 references.
    for (flags, frames) in [
        ("", 5),
        ("--target 0", 5),
        ("--target 60%", 5),
        ("--target 0.61", 4),
        ("--target 150%", 1),
        ("--target 2x --fault-cost 4", 4),
        ("--target 2x --fault-cost 200ns", 3),
        ("--target 2x --fault-cost 1ms --run-time 4ms", 4),
    ] {
        assert_eq!(curves(&format!("{flags} {B}"))[0]["answer"]["frames"], frames, "{flags}");
    }
    let text = upager(&format!("curve {B}")).succeeded().text();
    assert!(text.contains("needs 5 frames (20 KiB) of its 5 pages"), "{text}");
    assert!(text.lines().last().unwrap().contains("2 frames (8 KiB), would cost 7 refaults"));
}

#[test]
fn a_sampled_curve_still_finds_the_answer_to_the_frame() {
    let trace = Generated::new("zipf --pages 4000 --length 4e4");
    let curve = &curves(&format!("-p clock -k 10 {trace}"))[0];
    assert_eq!(curve["method"], "sample");
    let (frames, pages) = (curve["answer"]["frames"].as_u64().unwrap(), &curve["pages"]);
    let faults = simulated_faults(&format!("-p clock -k {},{frames} {trace}", frames - 1));
    let limit = pages.as_f64().unwrap() * 1.1;
    assert!(faults[0] as f64 >= limit && (faults[1] as f64) < limit, "{faults:?}");
}

#[test]
fn a_string_of_one_page_has_a_curve() {
    let text = upager("curve -p all --steps --refs 7").succeeded().text();
    assert!(text.contains("needs 1 frame ") && !text.contains("Half"), "{text}");
}

#[test]
fn a_name_cannot_drive_the_terminal() {
    let directory = support::scratch();
    let path = directory.path().join("a\x1b[2Jb");
    std::fs::write(&path, "1 2 1").unwrap();
    let text = upager(&format!("curve '{}'", path.display())).succeeded().text();
    assert!(text.contains("[2Jb") && !text.contains('\x1b'));
}

#[test]
fn senseless_requests_are_refused() {
    for flags in ["--target 2", "--target 0.5x", "--target nan%", "--delta 0", "--run-time 1s"] {
        upager(&format!("curve {flags} {B}")).exited_with(2).said(flags.split(' ').next().unwrap());
    }
    upager(&format!("curve {B} -- true")).exited_with(2);
    let long = Generated::new("loop");
    upager(&format!("curve --steps {long}")).exited_with(2).said("at most");
}

#[test]
fn a_command_is_recorded_and_gives_the_curve_of_its_string() {
    if !support::ready(&[]) {
        return;
    }
    let live =
        curves(&format!("-p lru,min,fifo -- {} '1 2 3 4 1 2 5 1 2 3 4 5'", support::walker()));
    for (live, typed) in live.iter().zip(curves(&format!("-p lru,min,fifo {B}"))) {
        assert_eq!((&live["points"], &live["exact"]), (&typed["points"], &json!(true)));
        assert!(live["name"].as_str().unwrap().contains("upager-walk"));
    }
    assert_eq!(curves("-- echo not JSON").len(), 1);
    upager("curve -- false").succeeded().said("exited with 1");
    upager("curve -- /no/such/program").exited_with(1).said("not found");
}

#[test]
fn beladys_anomaly_is_named() {
    let text = upager(&format!("curve -p fifo,lru {B}")).succeeded().text();
    assert_eq!(text.matches("Belady").count(), 1, "{text}");
    assert!(text.contains("anomaly: fifo makes 10 faults with 4 frames, but 9 with 3."), "{text}");
    let anomalies = list("anomalies", &upager(&format!("curve -p fifo --json - {B}")));
    assert_eq!(anomalies[0]["frames"], json!([3, 4]));
}

#[test]
fn a_policy_in_another_process_has_its_curve_exact_or_sampled() {
    let fifo = r#"while read what page _; do case $what in start) echo faults;;
        load) set -- "$@" $page;; evict) echo $1; shift;; esac; done"#;
    for flags in ["", "--approx"] {
        let curve = &curves(&format!("{flags} -k 3,4 -p 'exec:{fifo}' {B}"))[0];
        assert_eq!(column(&curve["points"], "faults"), json!([9, 10]));
        upager(&format!("curve {flags} -p exec:false {B}")).exited_with(1);
    }
}

#[test]
fn a_rate_is_a_target_and_a_policy_that_cannot_meet_one_is_told() {
    let enough = |flags| curves(&format!("{flags} {B}"))[0]["answer"].clone();
    assert_eq!(enough("--target 2/s --run-time 2s")["frames"], 4);
    assert_eq!(enough("--target 0 -p ws:delta=2")["is_out_of_reach"], true);
}

#[test]
fn a_working_set_that_fills_its_window_is_widened() {
    let trace = Generated::new("loop --pages 500 --length 10000");
    let curve = &curves(&trace.to_string())[0];
    assert_eq!([&curve["working_set"]["peak"], &curve["wider_working_set"]["peak"]], [100, 500]);
}

#[test]
fn a_windowed_recording_has_bounds_around_the_truth_and_no_answer_below_its_window() {
    if !support::ready(&[]) {
        return;
    }
    let (trace, store) = (Generated::new("zipf --pages 60 --length 600"), support::scratch());
    let walk =
        format!("--store {} -- {} --file {trace}", store.path().display(), support::walker());
    let truth = &curves(&format!("-k 20 {trace}"))[0]["sizes"][0]["refaults"];
    let curve = &curves(&format!("-k 20 --window 4 {walk}"))[0];
    let bounds = [0, 1].map(|end| curve["sizes"][0]["bounds"][end].as_u64().unwrap());
    assert!((bounds[0]..=bounds[1]).contains(&truth.as_u64().unwrap()), "{bounds:?}, {truth}");
    let text = upager(&format!("curve --window 100 {walk}")).succeeded().text();
    assert!(text.contains("needs at most") && text.contains("lru into fifo"), "{text}");
    assert!(!text.contains("slowdown of"), "{text}");
}
