//! Flags with a value of zero, or one that makes no sense.

use super::*;

/// The refusal is one line, which names the flag and holds `remedy`.
#[track_caller]
fn assert_refused(before: &str, flag: &str, after: &str, remedy: &str) {
    let finished = shell(&format!("upager {before} {flag} {after}"));
    let name = flag.split([' ', '=']).next().unwrap();
    finished.exited_with(if before.starts_with("run") { 125 } else { 2 }).said(name).said(remedy);
    assert_eq!((finished.stderr.lines().count(), &*finished.text()), (1, ""), "{finished}");
}

#[test]
fn a_time_of_zero_is_refused_where_it_means_nothing() {
    for (before, flag, after) in [
        ("size --pid $$", "--duration 0s", ""),
        ("size", "--duration 0", "-- echo ran"),
        ("size", "--fault-cost 0us", "-- echo ran"),
        ("size", "--run-time 0s", "-- echo ran"),
        ("run -k 64", "--duration 0s", "-- echo ran"),
        ("run -k 64 --ready true", "--ready-timeout 0s", "-- echo ran"),
        ("compare -k 64", "--duration 0ms", "-- echo ran"),
        ("mix -k 64", "--duration 0s", "--job true"),
        ("curve", "--fault-cost 0", "--refs '1 2 1'"),
        ("curve", "--fault-cost 0us", "--refs '1 2 1'"),
    ] {
        assert_refused(before, flag, after, "above 0, like");
    }
}

#[test]
fn a_watch_that_is_too_short_is_told_how_long_it_must_be() {
    let finished = shell("upager size --pid $$ --duration 1ns; exit $?");
    finished.exited_with(1);
    let advice = finished.stderr.split("--duration ").nth(1).and_then(|it| it.split_once("s or"));
    assert!(advice.is_some_and(|(seconds, _)| seconds.parse::<u32>().is_ok()), "{finished}");
}

#[test]
fn a_size_below_a_page_gets_advice_that_fits_its_flag() {
    for (before, flag, after) in [
        ("size", "--at-most 0", "-- echo ran"),
        ("size", "--at-most 200", "-- echo ran"),
        ("run", "--memory 0", "-- echo ran"),
        ("run --socket pool", "--max-memory 0", "-- echo ran"),
        ("run -k 64 --compress lz4", "--compress-limit 0", "-- echo ran"),
        ("set --socket pool --job 1", "--max-memory 0", ""),
    ] {
        assert_refused(before, flag, after, "larger size with its unit, like 8M\n");
    }
    assert_refused("size", "--at-most 9T", "-- echo ran", "at most 8T");
}

#[test]
fn a_count_of_zero_is_told_what_it_may_be() {
    assert_refused("size", "--pid 0", "", "`ps -e` lists them");
    assert_refused("compare -k 64", "--repeat 0", "-- echo ran", "give from 1 to");
    assert_refused("mix -k 64", "--min-frames 0", "--job true", "from 1 to");
    assert_refused("daemon -k 64 --socket pool", "--min-frames 0", "", "from 1 to");
}

#[test]
fn a_negative_value_is_refused_as_a_value_of_its_flag() {
    assert_refused("size --pid $$", "--duration -1s", "", "write one like");
    assert_refused("size", "--at-most -1M", "-- echo ran", "write one like");
    assert_refused("run -k 64", "--warmup -5", "-- echo ran", "write a number");
    assert_refused("sim -k 2", "--free-pool -1", "--refs '1 2'", "write one like");
}
