//! `upager::Region`. Each test runs in a process of its own, which has a time-out.

#[path = "../support/mod.rs"]
pub mod support;

mod counts;
mod examples;
mod failures;
mod files;
mod hints;
mod in_thread;
mod model;
mod processes;
mod progress;
mod sys;

use std::process::Command;
use std::{env, io, thread};

use support::{Finished, Running};
use upager::Region;
use upager::region::Pool;

use support::PAGE;
/// Set in a test's own process, to what its parent tells it.
const INSIDE: &str = "UPAGER_TEST_INSIDE";

fn can_page() -> bool {
    match Pool::new(*PAGE) {
        Err(error) if error.kind() == io::ErrorKind::Unsupported => {
            support::skip(&error.to_string());
            false
        }
        other => other.map(|_| true).unwrap(),
    }
}

/// Starts the calling test again, in a process where [`told`] gives `word`.
fn again(word: &str) -> Running {
    let mut command = Command::new(env::current_exe().unwrap());
    command.args(["--exact", thread::current().name().unwrap(), "--nocapture"]).env(INSIDE, word);
    Running::start(command)
}

fn told() -> Option<String> {
    env::var(INSIDE).ok()
}

/// Runs `test` in a process of its own, and gives that one's end to the parent alone.
fn apart(test: impl FnOnce()) -> Option<Finished> {
    if told().is_some() {
        test();
        println!("the test has run");
        return None;
    }
    can_page().then(|| again("").finish())
}

fn passes(test: impl FnOnce()) {
    if let Some(end) = apart(test) {
        assert!(end.succeeded().text().contains("the test has run"), "{end}");
        end.stderr.lines().filter_map(|line| line.strip_prefix("SKIPPED ")).for_each(support::skip);
    }
}

fn pool(frames: usize, policy: &str) -> Pool {
    Pool::builder(frames * *PAGE).policy(policy).build().unwrap()
}

fn anonymous(pages: usize, frames: usize, policy: &str) -> Region {
    Region::anonymous(&pool(frames, policy), pages * *PAGE).unwrap()
}

/// Bytes that are never zero, and that differ from page to page.
fn pattern(length: usize, seed: usize) -> Vec<u8> {
    (0..length).map(|at| ((at + at / *PAGE * 7 + seed) % 251 + 1) as u8).collect()
}

/// Every policy that does not need the future.
fn online_policies() -> Vec<&'static str> {
    let names = "fifo lifo lru mru lfu mfu fwf random marking clock enhanced-clock nru segmented-fifo aging far dg arc 2q lirs s3fifo sieve";
    names.split(' ').collect()
}
