//! Protocol 1 as the released `status`, `set` and `run --socket` speak it, to today's daemon.
//! `scripts/test-release` does the same with the released binary, and so with its agent.

use std::io::{Read, Write};
use std::os::unix::net::UnixStream;

use serde_json::json;

use super::*;

struct Daemon {
    _running: Running,
    directory: tempfile::TempDir,
}

impl Daemon {
    fn start() -> Self {
        // A socket's path is short, and the build directory's may not be.
        let directory = tempfile::TempDir::new().unwrap();
        let mut running = start(directory.path(), &["daemon", "-k", "64", "--socket", "pool"]);
        running.wait_for("listening");
        Self { _running: running, directory }
    }

    fn greet(&self, purpose: Value) -> (UnixStream, Value) {
        let stream = UnixStream::connect(self.directory.path().join("pool")).unwrap();
        stream.set_read_timeout(Some(support::patience(60))).unwrap();
        let answer = exchange(&stream, json!({"protocol": 1, "purpose": purpose}));
        (stream, answer)
    }

    /// As job 1, which the link calls 0.
    fn join(&self) -> UnixStream {
        let (stream, answer) = self.greet(json!({"join": {"process": std::process::id()}}));
        assert_eq!(answer, json!({"Ok": null}));
        let added = exchange(&stream, json!({"AddJob": {"name": "old", "priority": 2}}));
        assert_eq!(added, json!({"Ok": {"Job": 0}}));
        stream
    }
}

#[track_caller]
fn exchange(mut stream: &UnixStream, message: Value) -> Value {
    let text = message.to_string();
    stream.write_all(&[&(text.len() as u32).to_le_bytes(), text.as_bytes()].concat()).unwrap();
    receive(stream).unwrap_or_else(|| panic!("the daemon hung up on {text}"))
}

fn receive(mut stream: &UnixStream) -> Option<Value> {
    let mut length = [0; 4];
    stream.read_exact(&mut length).ok()?;
    Some(serde_json::from_reader(stream.take(u32::from_le_bytes(length).into())).unwrap())
}

/// The released result, without what only a job that has faulted has.
fn of_idle_job(name: &str) -> Value {
    let mut entry = released(name)["results"][0].take();
    let job = entry["jobs"][0].as_object_mut().unwrap();
    job.retain(|field, _| !["fault_map", "mappings", "exit_code"].contains(&field.as_str()));
    entry
}

#[test]
fn status_and_set_are_answered_as_they_were() {
    let daemon = Daemon::start();
    let _job = daemon.join();
    assert_has_shape(&daemon.greet(json!("status")).1["Ok"], &of_idle_job("status.json"), "status");

    let all = json!({"frames": 32, "policy": "fifo", "allocation": "priority", "priority": [1, 5]});
    let status = &daemon.greet(json!({"set": all})).1["Ok"];
    let now = [&status["frames"], &status["policy"], &status["allocation"]];
    assert_eq!(json!([now, status["jobs"][0]["priority"]]), json!([[32, "fifo", "priority"], 5]));

    let refusal = |policy: Value, priority: Value| {
        let set =
            json!({"frames": null, "policy": policy, "allocation": null, "priority": priority});
        daemon.greet(json!({"set": set})).1["Err"].take()
    };
    assert!(refusal(json!("min"), Value::Null)["Invalid"].is_string());
    assert!(refusal(Value::Null, json!([9, 1]))["Unable"].is_string());
}

#[test]
fn every_request_of_a_job_is_understood() {
    let daemon = Daemon::start();
    let stream = daemon.join();
    let span = json!({"start": 4096, "end": 8192});
    let mapped = |kind| json!({"Mapped": {"span": span, "kind": kind, "populated": false}});
    let changes = json!([
        mapped("bss"), mapped("heap"), mapped("stack"), mapped("anonymous"),
        {"Unmapped": span},
        {"Zeroed": span},
        {"Moved": {"from": span, "to": span, "keeps_old_mapping": false}},
        {"LeftOutOfForks": [span, true]},
        {"WipedOnFork": [span, true]},
        "AllLocked",
    ]);
    let in_a_space = json!([
        "Remove",
        {"Freeze": {"span": span, "thread": 1}},
        {"Thaw": changes},
        {"Abandon": span},
        {"Wire": {"spans": [[span, "write"]], "thread": 1, "term": "Rseq"}},
        {"Hold": {"spans": [[span, "read"]], "thread": 1}},
        {"Unwire": {"thread": 1, "term": "Call"}},
        {"Read": {"address": 4096, "length": 8}},
        {"Located": {"thread": 1, "position": 0}},
        {"ThreadGone": 1},
    ]);
    let space = json!({
        "job": 0, "process": std::process::id(), "agent": std::process::id(), "annex": 4096,
        "uffd_number": 3, "parent": null,
    });
    // The space lacks its descriptors, so each is refused. One that is not understood ends the
    // connection instead.
    let requests = in_a_space.as_array().unwrap().iter().map(|it| json!({"In": [0, it]}));
    for request in requests.chain([json!({"AddSpace": space})]) {
        assert!(exchange(&stream, request)["Err"]["Failed"].is_string());
    }
    assert_eq!(exchange(&stream, json!({"EndJob": 0})), json!({"Ok": "Done"}));
    assert_has_shape(&receive(&stream).unwrap(), &of_idle_job("joined.json"), "the job's result");
}
