//! No trace and no limit makes a command abort.

use super::support::scratch;
use super::*;

/// The exit code and what was told, with at most `megabytes` of address space.
fn limited(megabytes: u64, flags: &str, trace: &str) -> (Option<i32>, String) {
    let folder = scratch();
    std::fs::write(folder.path().join("trace"), trace).unwrap();
    let script = format!("ulimit -v {} && exec \"$0\" {flags}", megabytes << 10);
    let mut command = Command::new("sh");
    command.args(["-c", &script, env!("CARGO_BIN_EXE_upager")]).current_dir(&folder);
    let output = command.env("RAYON_NUM_THREADS", "2").output().unwrap();
    (output.status.code(), String::from_utf8_lossy(&output.stderr).into())
}

fn lines(count: u64, line: impl Fn(u64) -> String) -> String {
    (0..count).map(|at| line(at) + "\n").collect()
}

#[test]
fn a_trace_that_expands_past_a_limit_is_refused_within_a_gigabyte() {
    let distinct = [
        lines(20_000, |at| format!("{} 65536 0 {at}", at << 16)),
        lines(20_000, |at| format!(" L {:x},{}", at << 28, 1 << 28)),
        lines(20_000, |at| format!("{at},host,{at},Read,0,{},9", 1 << 28)),
    ];
    let repeated = lines(20_000, |at| format!("0 65536 0 {at}"));
    let held = ["sim -k 9 -p min trace", "curve trace", "sim -k 9 --allocation equal trace"];
    let cases = held.iter().map(|flags| (*flags, &repeated, "1073741824 references"));
    let all = held.into_iter().chain(["sim -k 9 trace", "sim -k 10% trace"]);
    let cases =
        cases.chain(all.flat_map(|it| {
            distinct.iter().map(move |trace| (it, trace, "67108864 distinct pages"))
        }));
    for (flags, trace, limit) in cases {
        let (code, told) = limited(1024, flags, trace);
        assert!(code == Some(1) && told.contains(limit), "{flags}: {code:?} {told}");
    }
}

#[test]
fn memory_that_runs_out_within_the_limits_is_an_error() {
    let trace = lines(1000, |at| format!("{} 65536 0 {at}", at << 16));
    for flags in ["sim -k 9 -p min trace", "curve trace"] {
        let (code, told) = limited(400, flags, &trace);
        assert!(code == Some(1) && told.contains("out of memory"), "{flags}: {code:?} {told}");
    }
    assert!(limited(400, "sim -k 9 --steps trace", &trace).1.contains("--steps shows at most"));
    let (code, told) = limited(400, "gen sequential -n 1e9 --trace-format upager", "");
    assert!(code == Some(2) && told.contains("at most 67108864 pages"), "{told}");
}
