//! The commands that wrote the stored files still give the same fields and counts.

use super::*;

/// Runs the command that wrote `name` again, and checks its JSON against that.
fn repeat(name: &str, arguments: Option<&str>) -> (Value, Value) {
    let (old, directory) = (released(name), support::scratch());
    std::fs::copy(files().join("walk.trace"), directory.path().join("walk.trace")).unwrap();
    let arguments = match arguments {
        Some(text) => shlex::split(text).unwrap(),
        None => serde_json::from_value(old["results"][0]["arguments"].clone()).unwrap(),
    };
    upager(directory.path(), &Vec::from_iter(arguments.iter().map(String::as_str))).succeeded();
    let new = serde_json::from_slice(&std::fs::read(directory.path().join(name)).unwrap()).unwrap();
    assert_has_shape(&new, &old, name);
    assert_eq!(new["schema"], 1);
    (new, old)
}

#[track_caller]
fn assert_same((new, old): (Value, Value), list: &str, fields: &str) {
    let pick = |json: &Value| -> Vec<Vec<Value>> {
        let items = json[list].as_array().unwrap().iter();
        items.map(|item| fields.split(' ').map(|field| item[field].clone()).collect()).collect()
    };
    assert_eq!(pick(&new), pick(&old));
}

const COUNTS: &str = "policy frames allocation faults first_touches refaults evictions writebacks";

#[test]
fn simulations_give_the_same_fields_and_counts_also_on_the_released_trace() {
    for name in ["sim.json", "steps.json", "jobs.json"] {
        assert_same(repeat(name, None), "results", &format!("{COUNTS} references pages exact"));
    }
    let curve = "curve -p lru,fifo --steps -k 2,3 --refs '1 2 3 1 4 2' --json curve.json";
    assert_same(repeat("curve.json", Some(curve)), "curves", "policy references pages steps");
}

#[test]
fn the_second_releases_trace_gives_the_curve_that_it_gave() {
    let curve = ["curve", "-p", "lru,fifo", "--json", "-", "walk.trace"];
    let new = serde_json::from_slice(&upager(&files().join("63f0fec"), &curve).succeeded().stdout);
    let pair = (new.unwrap(), released("63f0fec/curve.json"));
    assert_same(pair, "curves", "policy references pages points");
}

#[test]
fn every_policy_is_still_listed() {
    let directory = support::scratch();
    upager(directory.path(), &["policies", "--json", "new"]).succeeded();
    let new = std::fs::read(directory.path().join("new")).unwrap();
    let new: Value = serde_json::from_slice(&new).unwrap();
    for old in released("policies.json")["policies"].as_array().unwrap() {
        let mut listed = new["policies"].as_array().unwrap().iter();
        assert_has_shape(listed.find(|new| new["name"] == old["name"]).unwrap(), old, "policies");
    }
}

#[test]
fn live_runs_give_the_same_fields_and_counts() {
    if !support::ready(&[]) {
        return;
    }
    // The counts of jobs that run together depend on their timing.
    repeat("mix.json", None);
    for name in ["run.json", "compare.json"] {
        assert_same(repeat(name, None), "results", &format!("{COUNTS} optimal_faults exact"));
    }
}

#[test]
fn the_released_trace_serves_as_the_future() {
    if !support::ready(&[]) {
        return;
    }
    let old = &released("run.json")["results"][0];
    let string = old["arguments"].as_array().unwrap().last().unwrap().as_str().unwrap();
    let run = support::Run::new("-k 3 -p min", &[&support::walker(), string]);
    let outcome = run.flag("--future", files().join("walk.trace")).exact().success();
    assert_eq!(outcome.result["faults"], old["optimal_faults"]);
    assert_eq!(outcome.result["exact"], true);
}

#[test]
fn each_kind_of_json_becomes_a_page() {
    for (name, shown) in [
        ("run", "Functions that fault most"),
        ("compare", "fifo, 3 frames"),
        ("mix", "Throughput"),
        ("sim", "Mean of 2 traces"),
        ("steps", "victim"),
        ("jobs", "Processor use"),
        ("curve", "Lifetime"),
        ("status", "sleep 1.5"),
        ("joined", "sleep 1.5"),
        ("63f0fec/run", "upager-walk"),
        ("63f0fec/compare", "fifo, 3 frames"),
        ("63f0fec/curve", "Lifetime"),
        ("63f0fec/size", "10.0 MiB"),
        ("63f0fec/pid", "sleep (pid"),
        ("63f0fec/estimated", "upager-workloads zipf"),
        ("63f0fec/sampled", "walk.trace"),
    ] {
        let page = upager(&files(), &["report", &format!("{name}.json")]).succeeded().text();
        assert!(page.contains(shown), "the page of {name}.json lacks {shown:?}");
    }
}
