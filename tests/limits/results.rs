//! `report` on results with absurd values.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::*;

fn released(name: &str) -> Value {
    let path = format!("{}/tests/release/files/{name}.json", env!("CARGO_MANIFEST_DIR"));
    serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap()
}

/// Visits each number, with the name of the field that it is in.
fn for_each_number(json: &mut Value, field: &str, visit: &mut impl FnMut(&str, &mut Value)) {
    match json {
        Value::Object(fields) => {
            fields.iter_mut().for_each(|(name, value)| for_each_number(value, name, visit));
        }
        Value::Array(items) => items.iter_mut().for_each(|it| for_each_number(it, field, visit)),
        Value::Number(_) => visit(field, json),
        _ => {}
    }
}

fn report(json: &Value) -> Finished {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, json.to_string()).unwrap();
    let mut command = Command::new("prlimit");
    command.args(["--data=500000000", &support::upager(), "report"]).arg(file.path());
    Running::start(command).finish()
}

fn with(original: &Value, field: &str, count: u64, real: f64) -> Value {
    let mut json = original.clone();
    for_each_number(&mut json, "", &mut |name, number| {
        if name == field {
            *number = if number.is_u64() { json!(count) } else { json!(real) };
        }
    });
    json
}

#[test]
fn an_absurd_value_is_refused_by_name() {
    for count in [u32::MAX.into(), u64::MAX] {
        report(&with(&released("steps"), "writebacks", count, 0.0))
            .exited_with(1)
            .said("`writebacks`");
    }
    report(&with(&released("jobs"), "cpu_use", 0, 1e300)).exited_with(1).said("`cpu_use`");
}

#[test]
fn no_extreme_in_any_field_crashes_it_or_takes_all_memory() {
    for name in ["compare", "mix", "sim", "jobs", "curve"] {
        let (mut original, mut fields) = (released(name), BTreeSet::new());
        for_each_number(&mut original, "", &mut |field, _| _ = fields.insert(field.to_owned()));
        for field in fields {
            for (count, real) in [(0, -1e300), (u64::MAX, 1e300), (1 << 50, 1e-300)] {
                let finished = report(&with(&original, &field, count, real));
                let is_fine = matches!(finished.status.code(), Some(0 | 1));
                let is_fine = is_fine && !finished.stderr.contains("out of memory");
                assert!(is_fine, "{name}.json with {field} at {count}: {}", finished.stderr);
            }
        }
    }
}
