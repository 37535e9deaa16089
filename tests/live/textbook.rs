//! The walker faults as the textbook says.

use crate::support::{Outcome, Run, alone, ready, walker};

const LECTURE: &str = "7 0 1 2 0 3 0 4 2 3 0 3 2 1 2 0 1 7 0 1";
const BELADY: &str = "1 2 3 4 1 2 5 1 2 3 4 5";

fn walk(policy: &str, frames: u64, string: &str) -> Outcome {
    Run::new(&format!("--frames {frames} --policy {policy}"), &[&*walker(), string])
        .exact()
        .success()
}

#[test]
fn the_lecture_string_gives_the_textbook_faults_and_writes_nothing_back() {
    if !ready(&[]) {
        return;
    }
    for (policy, faults) in [("fifo", 15), ("clock", 14), ("lru", 12)] {
        let run = walk(policy, 3, LECTURE);
        let fields = ["faults", "first_touches", "refaults", "evictions", "writebacks"];
        assert_eq!(
            fields.map(|it| run.count(it)),
            [faults, 6, faults - 6, faults - 3, 0],
            "{policy}"
        );
        assert_eq!([run.count("peak_resident"), run.count("overdraft")], [3, 0], "{policy}");
        assert_eq!(run.result["exact"], true, "{policy}");
    }
}

#[test]
fn fifo_and_clock_show_beladys_anomaly() {
    if !ready(&[]) {
        return;
    }
    for policy in ["fifo", "clock"] {
        let faults = [1, 2, 3, 4, 5].map(|frames| walk(policy, frames, BELADY).count("faults"));
        assert_eq!(faults, [12, 12, 9, 10, 5], "{policy}");
    }
}

#[test]
fn only_dirty_pages_are_written_back() {
    if !ready(&[]) {
        return;
    }
    let string = LECTURE.replace('0', "0:w").replace('2', "2:w");
    for (policy, expected) in
        [("fifo", [15, 6]), ("clock", [14, 5]), ("lru", [12, 4]), ("enhanced-clock", [12, 3])]
    {
        let run = walk(policy, 3, &string);
        assert_eq!([run.count("faults"), run.count("writebacks")], expected, "{policy}");
    }
}

#[test]
fn a_page_that_is_read_and_then_written_faults_once_and_is_saved_once() {
    if !ready(&[]) {
        return;
    }
    for policy in ["fifo", "clock", "lru"] {
        let run = walk(policy, 2, "0 0:w 1 2 3 0 4 5 6 0");
        assert_eq!([run.count("faults"), run.count("writebacks")], [9, 1], "{policy}");
    }
}

/// One instruction faults on two pages in turn, just as one that needs both at once would.
#[test]
fn a_loop_that_alternates_between_two_pages_is_counted_truly() {
    if !ready(&[]) {
        return;
    }
    for (policy, frames, faults) in [("fifo", 1, 101), ("lifo", 2, 101), ("mru", 2, 101)] {
        let run = walk(policy, frames, &format!("9 {}", "0 1 ".repeat(50)));
        assert_eq!([run.count("faults"), run.count("overdraft")], [faults, 0], "{policy}");
        assert_eq!(run.result["exact"], true, "{policy}");
    }
}

#[test]
fn the_walker_names_the_reference_that_it_cannot_read() {
    alone(&[&*walker(), "\u{feff}1,2:W;3:r # a remark\r\n1048575"]).succeeded();
    for string in ["1 2 x", "1 2 3:x", "1 2 3a", "1 2 1048576", "1 2 99999999999999999999999"] {
        alone(&[&*walker(), string]).exited_with(2).said("at reference 3");
    }
}
