//! `size --profile`.

use serde_json::Value;

use crate::support::{c_program, ready, scratch, skip};
use crate::{MIB, assert_near, json, number, start, upager};

const PYTHON: &str = "
def fill_and_forget(): return bytearray(96 << 20)
def fill_and_use(): return bytearray(32 << 20)
def main():
    used, forgotten = fill_and_use(), fill_and_forget()
    for value in range(200): used[::4096] = bytes([value]) * 8192
main()";

/// Checks the two functions of holders.c or of `PYTHON`, and returns the folded stacks.
fn assert_both_are_named(flags_and_command: &str) -> String {
    let directory = scratch();
    let file = directory.path().join("folded");
    let finished =
        upager(&format!("size --json - --profile {} {flags_and_command}", file.display()));
    let result = json(finished.succeeded().said("fill_and_forget in "));
    let holders = result["size"]["profile"]["holders"].as_array().unwrap();
    let holder = |name: &str| {
        let is_it = |it: &&Value| it["function"].as_str().unwrap().contains(name);
        let found = holders.iter().find(is_it).unwrap_or_else(|| panic!("no {name}: {holders:?}"));
        ["/bytes", "/unused"].map(|field| number(found, field) as f64 / MIB as f64)
    };
    let ([forgotten, unused], [used, wrongly_unused]) =
        (holder("fill_and_forget"), holder("fill_and_use"));
    assert_near(forgotten, 96.0, 0.15);
    assert_near(used, 32.0, 0.15);
    assert_near(unused, 96.0, 0.15);
    assert!(wrongly_unused < 1.0, "{holders:?}");
    std::fs::read_to_string(file).unwrap()
}

#[test]
fn the_functions_that_hold_memory_are_named_and_only_the_idle_one_is_called_unused() {
    if ready(&[]) {
        let folded = assert_both_are_named(&format!("-- {}", c_program("holders")));
        assert!(folded.contains(";main;fill_and_forget;"), "{folded}");
    }
}

#[test]
fn memory_that_a_system_call_fills_belongs_to_its_caller_in_rootless_mode_too() {
    if ready(&[]) {
        let program = c_program("holders");
        let folded = assert_both_are_named(&format!("--mode rootless -- {program} /dev/zero"));
        assert!(folded.contains(";[kernel] "), "{folded}");
    }
}

#[test]
fn python_names_its_own_functions_or_is_told_how_to() {
    // A version manager may put that name on the path, with no program behind it.
    if !start("sh", "-c 'python3.12 -V'").finish().status.success() {
        return skip("python3.12 is not installed");
    }
    if ready(&[]) {
        let folded = assert_both_are_named(&format!("-- python3.12 -X perf -c '{PYTHON}'"));
        let is_whole = |line: &str| line.contains("py::main") && line.contains("py::fill_and_use");
        assert!(folded.lines().any(is_whole), "{folded}");
        upager("size --profile /dev/null -- python3.12 -c pass")
            .succeeded()
            .said("PYTHONPERFSUPPORT");
    }
}

#[test]
fn a_saved_profile_is_drawn_and_its_names_stay_text() {
    let directory = scratch();
    let [saved, page] = ["size.json", "size.html"].map(|name| directory.path().join(name));
    upager(&format!("size --json {} -- true", saved.display())).succeeded();
    let mut result: Value = serde_json::from_slice(&std::fs::read(&saved).unwrap()).unwrap();
    result["size"]["profile"] = serde_json::json!({
        "holders": [{"function": "<script>x", "bytes": u64::MAX}, {"bytes": u64::MAX}],
        "stacks": {"main;<script>x": u64::MAX, "main;\"><img>\n": u64::MAX},
    });
    std::fs::write(&saved, result.to_string()).unwrap();
    upager(&format!("report {} -o {}", saved.display(), page.display())).succeeded();
    let page = std::fs::read_to_string(page).unwrap();
    assert!(page.contains("Flame graph") && page.contains("<title>&lt;script&gt;x"), "{page}");
    assert!(!page.contains("<script>x") && !page.contains("<img>"), "{page}");
}
