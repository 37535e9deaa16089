//! The example of a user's own policy, beside the built-in ones.

use std::sync::LazyLock;

use super::*;

static EXAMPLE: LazyLock<String> = LazyLock::new(|| {
    let mut build = Command::new(env!("CARGO"));
    build.args(["build", "--example", "custom_policy", "--message-format=json"]);
    build.args((!cfg!(debug_assertions)).then_some("--release"));
    build.current_dir(env!("CARGO_MANIFEST_DIR"));
    let messages = Running::start(build).timeout(900).finish().succeeded().text();
    let executable = |line| {
        let message: Value = serde_json::from_str(line).ok()?;
        message["executable"].as_str().map(str::to_owned)
    };
    messages.lines().rev().find_map(executable).expect("cargo names the example")
});

const STRING: &str = "--refs '1:w 2 3 1'";

#[test]
fn it_is_listed_simulated_swept_and_beaten() {
    assert!(run(&EXAMPLE, "policies").succeeded().text().contains("clean-first"));
    let sim = run(&EXAMPLE, &format!("sim -k 2 -p fifo,Clean-First {STRING} --json -"));
    assert_eq!(numbers(&list("results", &sim), "faults"), [4, 3]);
    let curve = run(&EXAMPLE, &format!("curve -p clean-first {STRING} --json -"));
    assert_eq!(numbers(list("curves", &curve)[0]["points"].as_array().unwrap(), "faults"), [4, 3]);
    let adversary = run(&EXAMPLE, "gen adversary -k 2 -p clean-first --length 5");
    assert_eq!(adversary.succeeded().text(), "0\n1\n2\n0\n1\n");
}

#[test]
fn it_takes_a_parameter() {
    let sim = |value| run(&EXAMPLE, &format!("sim -k 2 -p clean-first:{value} {STRING} --json -"));
    assert_eq!(numbers(&list("results", &sim("patience=1")), "faults"), [4]);
    sim("patience=lots").exited_with(2).said("clean-first: cannot use patience=lots");
    sim("depth=1").exited_with(2).said("it takes patience");
}

#[test]
fn it_runs_live() {
    if !support::ready(&[]) {
        return;
    }
    let walk = format!("{} '1:w 2 3 1'", support::walker());
    let compare = run(&EXAMPLE, &format!("compare -k 2 -p fifo,clean-first --json - -- {walk}"));
    assert_eq!(numbers(&list("results", &compare), "faults"), [4, 3]);
}
