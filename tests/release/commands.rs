//! The released commands, flags, traces and JSON.

use std::collections::HashMap;

use super::*;

/// The help of each flag and argument of `command`, on one line.
fn options(command: &str) -> Vec<String> {
    let help = upager(&files(), &[command, "-h"]).succeeded().text();
    let mut options: Vec<String> = Vec::new();
    for line in help.lines().filter(|line| line.starts_with("  ")) {
        let indent = line.len() - line.trim_start().len();
        let words = line.split_whitespace().collect::<Vec<_>>().join(" ") + " ";
        match options.last_mut() {
            Some(last) if indent > 6 => *last += &words,
            _ => options.push(words),
        }
    }
    options
}

/// The words of each `[label: one, two]` in `text`, with their label.
fn tags(text: &str) -> Vec<(&str, &str)> {
    let tags = text.split('[').filter_map(|part| part.split_once(']')?.0.split_once(": "));
    let words = tags.flat_map(|(label, list)| list.split(", ").map(move |word| (label, word)));
    // "alias" becomes "aliases" with a second one.
    words.map(|(label, word)| (label.trim_end_matches("es"), word)).collect()
}

#[test]
fn every_flag_is_there_with_its_short_form_its_default_and_its_values() {
    let list = std::fs::read_to_string(files().join("flags.txt")).unwrap();
    let mut helps = HashMap::new();
    for (command, old) in list.lines().map(|line| line.split_once(' ').unwrap()) {
        let options = helps.entry(command).or_insert_with(|| options(command));
        let name = old.split(" [").next().unwrap();
        let is_it = |option: &&String| {
            // A flag may gain a short form, and an argument may become optional.
            let long = option.get(4..).filter(|_| name.starts_with("--")).unwrap_or_default();
            let starts = |text: &str| {
                let rest = text.strip_prefix(name);
                rest.is_some_and(|rest| name.ends_with('<') || rest.starts_with([' ', '.']))
            };
            starts(option) || starts(long) || starts(&option.replace('[', "<").replace(']', ">"))
        };
        let new = options.iter().find(is_it).unwrap_or_else(|| panic!("{command} lacks {name}"));
        let kept = tags(new);
        assert!(tags(old).iter().all(|tag| kept.contains(tag)), "{command} {old} is now {new}");
    }
}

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
    ] {
        let page = upager(&files(), &["report", &format!("{name}.json")]).succeeded().text();
        assert!(page.contains(shown), "the page of {name}.json lacks {shown:?}");
    }
}
