//! `upager policies`.

use super::*;

#[test]
fn each_policy_is_listed_with_what_it_needs_to_see() {
    let text = upager("policies").succeeded().text();
    for (name, needs) in [
        ("fifo", "faults"),
        ("clock", "reference bits"),
        ("aging", "reference bits"),
        ("sieve", "every reference"),
        ("min", "the future"),
    ] {
        let line = text.lines().find(|line| line.split(' ').next() == Some(name)).unwrap();
        assert!(line.contains(needs), "{line}");
    }
    let families = text.lines().filter(|line| line.ends_with(':')).count();
    let policies = list("policies", &upager("policies --json -")).len();
    assert!(families > 3 && text.lines().count() <= policies + 2 * families + 5, "{text}");
    assert!(text.lines().all(|line| line.chars().count() <= 100), "{text}");
}

#[test]
fn a_policy_that_is_named_is_shown_in_detail() {
    let text = upager("policies clock").succeeded().text();
    assert!(text.contains("second-chance") && text.contains(":load=set|clear"));
    assert!(upager("policies exec").succeeded().text().contains("evict PAGE"));
}

#[test]
fn every_listed_choice_and_alias_is_accepted() {
    let mut names = Vec::new();
    for policy in list("policies", &upager("policies --json -")) {
        let text = |value: &Value| value.as_str().unwrap().to_owned();
        names.extend(policy["aliases"].as_array().unwrap().iter().map(text));
        for parameter in policy["parameters"].as_array().unwrap() {
            let prefix = format!("{}:{}=", text(&policy["name"]), text(&parameter["key"]));
            let choices = text(&parameter["values"]).replace(['N', 'X'], "1");
            let choices = choices.split('|').filter(|&choice| choice != "FILE");
            names.extend(choices.map(|choice| format!("{prefix}{choice}")));
        }
    }
    let faults = simulated_faults(&format!("-k 2 --refs '1 2 3' -p {}", names.join(",")));
    assert_eq!(faults, vec![3; names.len()]);
}
