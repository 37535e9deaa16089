//! Where pages land, on two nodes with a core each.

use crate::program;
use crate::support::{Outcome, Run, c_program};

/// How many pages tests/guest/programs/nodes.c loads in a round.
const ROUND: u64 = 200;

fn run(flags: &str, case: &str) -> Run {
    Run::new(&format!("--frames 64 {flags}"), &program("nodes", case)).exact()
}

/// Returns the remote ones.
#[track_caller]
fn assert_all_loads_are_counted(run: &Outcome) -> u64 {
    let loads = run.count("faults") + run.count("pages_fetched");
    assert_eq!(run.count("local_loads") + run.count("remote_loads"), loads, "{}", **run);
    run.count("remote_loads")
}

#[test]
#[ignore = "needs scripts/test-guest"]
fn each_thread_gets_pages_of_its_own_node_wherever_the_pager_runs() {
    for cores in ["1", "2"] {
        let run = run("--policy fifo", "threads").through(&["taskset", cores]).success();
        assert_eq!(assert_all_loads_are_counted(&run), 0);
    }
}

#[test]
#[ignore = "needs scripts/test-guest"]
fn refaults_follow_a_thread_that_has_moved() {
    for flags in ["--policy clock", "--policy fifo --read-ahead 8"] {
        let run = run(flags, "moves").through(&["taskset", "1"]).success();
        assert_eq!(assert_all_loads_are_counted(&run), 0);
        run.said("local loads");
    }
}

#[test]
#[ignore = "needs scripts/test-guest"]
fn a_programs_mbind_holds_and_its_loads_count_as_remote() {
    let run = run("--policy fifo", "bound").success();
    assert_eq!(assert_all_loads_are_counted(&run), 2 * ROUND);
}

#[test]
#[ignore = "needs scripts/test-guest"]
fn a_memory_policy_that_upager_was_started_with_holds() {
    let run = run("--policy fifo", "inherits").through(&[c_program("on_second_node")]).success();
    assert!(assert_all_loads_are_counted(&run) >= ROUND, "{}", *run);
}
