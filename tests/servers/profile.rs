//! `--profile`.

use crate::support::{self, Run, c_program, ready};

#[test]
fn each_fault_has_its_callers_and_generated_code_its_name() {
    if !ready(&[]) {
        return;
    }
    let directory = support::scratch();
    let file = directory.path().join("folded");
    let run = Run::new("-k 1000 -p fifo", &[c_program("call_stacks")]).flag("--profile", &file);
    let outcome = run.exact().success();
    std::fs::remove_file(outcome.text()).unwrap();
    let folded = std::fs::read_to_string(file).unwrap();
    let line =
        |end| folded.lines().find(|line| line.ends_with(end)).unwrap_or_else(|| panic!("{folded}"));
    assert!(line(";main;plain_caller;touch 100").starts_with("_start;"), "{folded}");
    assert!(line(";main;framed_caller;touch 200").starts_with("_start;"), "{folded}");
    assert!(line(";made at run time 50").starts_with("[truncated];"), "{folded}");
    let top = &outcome.result["jobs"][0]["functions"][0];
    assert!(top["function"] == "touch" && top["faults"] == 300, "{top}");
}
