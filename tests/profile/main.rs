//! `--profile`.

#[path = "../support/mod.rs"]
pub mod support;

use support::{Run, c_program, ready};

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
    // On x86-64 the frame pointer is not known. On arm64 the stack's own records are found.
    let root = if cfg!(target_arch = "x86_64") { "[truncated];" } else { "_start;" };
    assert!(line(";made at run time 50").starts_with(root), "{folded}");
    let top = &outcome.result["jobs"][0]["functions"][0];
    assert!(top["function"] == "touch" && top["faults"] == 300, "{top}");
}

/// The folded stacks of `script`, in which `$0` is call_stacks, `$1` another program and `$2` a free path.
fn stacks_of(script: &str) -> String {
    let directory = support::scratch();
    let (file, free) = (directory.path().join("folded"), directory.path().join("program"));
    let (program, other) = (c_program("call_stacks"), c_program("ten_pages"));
    let command = ["sh", "-c", script, &program, &other, free.to_str().unwrap()];
    let outcome = Run::new("-k 1000 -p fifo", &command).flag("--profile", &file).exact().success();
    _ = std::fs::remove_file(outcome.text());
    std::fs::read_to_string(file).unwrap()
}

#[test]
fn a_binary_that_is_replaced_during_the_run_keeps_its_own_names() {
    if ready(&["sh"]) {
        let folded = stacks_of(r#"cp "$1" "$2"; "$2" >&2; cp "$0" "$2"; "$2""#);
        assert!(folded.contains(";main;plain_caller;touch 100"), "{folded}");
    }
}

#[test]
fn binaries_and_perf_maps_are_taken_from_the_programs_own_namespaces() {
    if ready(&["sh", "unshare", "mount"]) && support::is_root() {
        let inside =
            r#"mount --bind "$0" "$2"; exec 3<"$2"; mount -t tmpfs none /tmp; /dev/fd/3 >&2"#;
        let folded = stacks_of(&format!(
            r#"cp "$1" "$2"; unshare -mpf --mount-proc sh -c '{inside}' "$0" "$1" "$2""#
        ));
        assert!(folded.contains(";main;plain_caller;touch 100"), "{folded}");
        assert!(folded.contains(";made at run time 50"), "{folded}");
    }
}

#[test]
fn a_perf_map_of_another_user_is_not_believed() {
    if ready(&["sh"]) && support::is_root() {
        let folded = stacks_of(r#"map=$("$0"); chown 65534 "$map"; printf %s "$map""#);
        assert!(folded.contains("touch 100") && !folded.contains("made at run time"), "{folded}");
    }
}
