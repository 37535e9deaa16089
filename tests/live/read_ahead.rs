//! Read-ahead follows what can be foretold, and leaves the rest alone.

use crate::support::{Outcome, Run, ready};
use crate::workloads::command;

const FRAMES: u64 = 512;

fn run(flags: &str, workload: &str) -> Outcome {
    let flags = format!("--frames {FRAMES} --policy fifo{flags}");
    Run::new(&flags, &command(&format!("{workload} --pages 1200 --fill"))).exact().success()
}

#[test]
fn runs_in_either_direction_at_a_stride_or_in_a_repeated_order_are_fetched() {
    if !ready(&[]) {
        return;
    }
    for order in
        ["--stride 1", "--stride -1 --write", "--stride 7", "--shuffle", "--shuffle --write"]
    {
        let ahead = run(" --read-ahead 32", &format!("loop --passes 8 {order}"));
        // Without it, each of the 9,600 touches is a refault.
        assert!(ahead.count("refaults") < 2400, "{}", *ahead);
        assert!(ahead.count("pages_used") * 10 > ahead.count("pages_fetched") * 7, "{}", *ahead);
        assert!(
            ahead.count("peak_resident") <= FRAMES && ahead.result["exact"] == false,
            "{}",
            *ahead
        );
    }
}

#[test]
fn random_touches_fetch_little() {
    if ready(&[]) {
        let (ahead, filling) = (run(" --read-ahead 32", "uniform --passes 4"), 1200);
        assert!(ahead.count("pages_fetched") < filling + ahead.count("refaults") / 4, "{}", *ahead);
    }
}

#[test]
fn a_loop_that_only_reads_is_not_written_back_again() {
    if ready(&[]) {
        let ahead = run(" --fast", "loop --passes 8");
        assert!(ahead.count("writebacks") < 2 * 1200, "{}", *ahead);
    }
}
