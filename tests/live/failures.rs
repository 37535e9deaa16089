//! When upager itself fails, the program ends, the cause is named, and nothing is left.

use std::collections::HashSet;
use std::fs::{self, File};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::thread;
use std::time::Duration;

use nix::sys::signal::Signal;

use crate::support::{
    Outcome, Process, Run, Running, alone, c_program, patience, ready, scratch, skip, wait_until,
};
use crate::workloads::command;

const OWN_FAILURE: i32 = 125;
pub const AGENT: &str = "upager-agent";

/// Starts a program that says "paged" once it is.
pub fn started(run: &Run) -> Running {
    let mut running = run.start();
    running.wait_for("paged\n");
    running
}

#[track_caller]
fn all_end(processes: &[Process]) {
    wait_until("no process is left", || processes.iter().all(|it| !it.is_alive()).then_some(()));
}

#[track_caller]
fn failed_for(cause: &str, outcome: &Outcome) {
    outcome.exited_with(OWN_FAILURE).said(cause);
    assert!(!outcome.stderr.contains("WRONG"), "the program ran on: {}", **outcome);
}

#[test]
fn a_killed_agent_ends_the_run_at_any_moment() {
    if !ready(&[]) {
        return;
    }
    for (round, policy) in ["fifo", "clock", "lru"].iter().cycle().take(12).enumerate() {
        let run = Run::new(&format!("--frames 16 --policy {policy}"), &[c_program("forever")]);
        // The first rounds catch the agent at its birth.
        let running = if round < 3 { run.start() } else { started(&run) };
        let agents = wait_until("there is an agent", || {
            Some(running.process().descendants_named(AGENT)).filter(|all| !all.is_empty())
        });
        let everyone = running.process().descendants();
        thread::sleep(Duration::from_micros(370 * round as u64));
        agents[round % agents.len()].signal(Signal::SIGKILL);
        failed_for("agent", &run.finish(running));
        all_end(&everyone);
    }
}

#[test]
fn a_stopped_agent_does_not_hang_the_run() {
    if !ready(&[]) {
        return;
    }
    let run = Run::new("--frames 16", &[c_program("reads_forever")]);
    let running = started(&run);
    running.process().descendants_named(AGENT)[0].signal(Signal::SIGSTOP);
    // Either the agent goes on serving, or upager gives up on it.
    let program = running.process().descendants_named("reads_forever").pop();
    let switches = || program?.status("voluntary_ctxt_switches")?.parse::<u64>().ok();
    let before = switches().unwrap_or(0);
    wait_until("the program gets on, or ends", || {
        switches().is_none_or(|now| now > before + 2000).then_some(())
    });
    if !program.is_some_and(Process::is_alive) {
        failed_for("agent", &run.finish(running));
    }
}

#[test]
fn killing_upager_ends_the_program_and_leaves_nothing() {
    if !ready(&[]) {
        return;
    }
    for policy in ["fifo", "clock", "lru"].repeat(3) {
        let store = scratch();
        let run = Run::new(&format!("--frames 16 --policy {policy}"), &[c_program("forever")]);
        let run = run.flag("--store", store.path());
        let running = started(&run);
        let everyone = running.process().descendants();
        assert!(everyone.len() >= 2, "{everyone:?}");
        running.process().signal(Signal::SIGKILL);
        all_end(&everyone);
        let outcome = run.finish(running);
        assert!(!outcome.stderr.contains("WRONG"), "the program ran on: {}", *outcome);
        assert_eq!(fs::read_dir(store.path()).unwrap().count(), 0);
    }
}

#[test]
fn a_full_store_ends_the_run() {
    if !ready(&["unshare", "mount"]) {
        return;
    }
    let store = scratch();
    let script = r#"mount -t tmpfs -o size=256k none "$0" && exec "$@""#;
    let path = store.path().to_string_lossy();
    let user = if nix::unistd::geteuid().is_root() { "-m" } else { "-rm" };
    let small_disk = ["unshare", user, "sh", "-c", script, &path];
    if !alone(&[&small_disk[..], &["true"]].concat()).status.success() {
        return skip("it needs a mount namespace");
    }
    let run = Run::new("--frames 16", &command("loop --pages 2000 --fill"));
    let outcome = run.flag("--store", store.path()).through(&small_disk).outcome();
    failed_for("store", &outcome);
    outcome.said("space");
}

#[test]
fn a_failed_write_to_the_store_ends_the_run() {
    if ready(&["prlimit"]) {
        let run = Run::new("--frames 16", &command("loop --pages 2000 --fill"));
        failed_for("store", &run.through(&["prlimit", "--fsize=262144"]).outcome());
    }
}

#[test]
fn a_failed_read_of_the_store_ends_the_run() {
    if !ready(&[]) {
        return;
    }
    let store = scratch();
    let run = Run::new("--frames 16 --policy fifo", &[c_program("reads_forever")]);
    let run = run.flag("--store", store.path());
    let running = started(&run);
    // A later write would extend the file again, with holes that read as zeros. After its first
    // pass the program dirties nothing, so wait until the file has stopped changing.
    let file = running.process().files_in(store.path()).remove(0);
    let mut last = None;
    wait_until("the store is quiet", || {
        thread::sleep(patience(1) / 5);
        let now = fs::metadata(&file).unwrap().modified().ok();
        (std::mem::replace(&mut last, now) == now).then_some(())
    });
    let everyone = running.process().descendants();
    File::options().write(true).open(&file).unwrap().set_len(0).unwrap();
    failed_for("store", &run.finish(running));
    all_end(&everyone);
}

#[test]
fn bytes_that_were_changed_in_the_store_never_reach_the_program() {
    type Change = fn(&mut [u8]);
    let flip_a_bit: Change =
        |bytes| bytes.chunks_mut(*crate::support::PAGE).for_each(|page| page[99] ^= 1);
    let (lose, shift): (Change, Change) =
        (|bytes| bytes.fill(0), |bytes| bytes.rotate_left(*crate::support::PAGE));
    if !ready(&[]) {
        return;
    }
    for (flags, change) in [("", flip_a_bit), ("", lose), ("--fast", shift), ("--direct", lose)] {
        let store = scratch();
        let run = Run::new(&format!("--frames 16 {flags}"), &[c_program("reads_forever")]);
        let run = run.flag("--store", store.path());
        let running = started(&run);
        let path = running.process().files_in(store.path()).remove(0);
        let mut bytes = fs::read(&path).unwrap();
        change(&mut bytes);
        File::options().write(true).open(path).unwrap().write_all_at(&bytes, 0).unwrap();
        failed_for("came back changed", &run.finish(running));
    }
}

#[test]
fn the_store_holds_no_plain_text() {
    if !ready(&[]) {
        return;
    }
    let store = scratch();
    let run = Run::new("--frames 16", &[c_program("reads_forever")]).flag("--store", store.path());
    let running = started(&run);
    let stored = fs::read(running.process().files_in(store.path()).remove(0)).unwrap();
    // The words that `fill` in common.h writes to 256 pages.
    let secrets = HashSet::<_>::from_iter(
        (513..=257 * 512).map(|word: u64| word.wrapping_mul(0x9e37_79b9_7f4a_7c15).to_le_bytes()),
    );
    assert!(stored.len() > 200 * 4096, "the store holds {} bytes", stored.len());
    assert!(!stored.as_chunks().0.iter().any(|word| secrets.contains(word)));
}

#[test]
fn the_store_has_no_name_and_is_private() {
    if !ready(&[]) {
        return;
    }
    let store = scratch();
    let run = Run::new("--frames 16", &[c_program("forever")]).flag("--store", store.path());
    let running = started(&run);
    for file in running.process().files_in(store.path()) {
        let facts = fs::metadata(file).unwrap();
        assert_eq!((facts.nlink(), facts.mode() & 0o777), (0, 0o600));
    }
}

#[test]
fn slots_of_the_store_are_reused() {
    if ready(&["prlimit"]) {
        // Twenty passes write 24 MB, of which 1.2 MB are ever needed at once.
        let run =
            Run::new("--frames 16 --policy fifo", &command("loop --pages 300 --passes 20 --write"));
        let run = run.through(&["prlimit", "--fsize=4194304"]).success();
        assert!(run.count("writebacks") > 5000, "{}", *run);
    }
}

#[test]
fn an_agent_ends_with_its_address_space() {
    if !ready(&["sh"]) {
        return;
    }
    let script = "for i in 1 2 3 4 5; do env true; done; echo paged; exec sleep 1000";
    let running = started(&Run::new("--frames 64", &["sh", "-c", script]));
    wait_until("only the agent of sleep is left", || {
        let count = |name| running.process().descendants_named(name).len();
        (count("sleep") == 1 && count(AGENT) == 1).then_some(())
    });
}
