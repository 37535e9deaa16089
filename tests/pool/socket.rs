//! The daemon's socket, and clients that misbehave on it.

use std::io::{Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::fixture::{Daemon, upager, workload};
use crate::support::{self, Running, is_root, patience, ready};

fn connect(daemon: &Daemon) -> UnixStream {
    let stream = UnixStream::connect(&daemon.socket).unwrap();
    stream.set_read_timeout(Some(patience(60))).unwrap();
    stream
}

fn exchange(mut stream: &UnixStream, message: &Value) -> Value {
    let text = message.to_string();
    stream.write_all(&[&(text.len() as u32).to_le_bytes(), text.as_bytes()].concat()).unwrap();
    let mut length = [0; 4];
    stream.read_exact(&mut length).unwrap();
    serde_json::from_reader(stream.take(u32::from_le_bytes(length).into())).unwrap()
}

#[test]
fn it_is_private_and_only_a_stale_one_is_replaced() {
    let daemon = Daemon::start("--frames 10");
    let mode = std::fs::metadata(&daemon.socket).unwrap().permissions().mode();
    assert_eq!(mode & 0o777, 0o600);
    upager("daemon --frames 20 --socket", &[&daemon.socket]).exited_with(1).said("already running");
    assert_eq!(daemon.status()["frames"], 10);

    daemon.running.process().signal(Signal::SIGKILL);
    daemon.running.finish();
    let _heir = Daemon::start_on(&daemon.socket, "--frames 30");

    let file = format!("{}.txt", daemon.socket);
    std::fs::write(&file, "precious").unwrap();
    upager("daemon --frames 20 --socket", &[&file]).exited_with(1).said("not a socket");
    assert_eq!(std::fs::read_to_string(&file).unwrap(), "precious");
}

#[test]
fn another_version_of_the_protocol_is_refused() {
    let daemon = Daemon::start("--frames 10");
    let join = json!({"join": {"process": std::process::id()}});
    for (version, purpose) in [(1, json!("status")), (1, join), (999, json!("unheard of"))] {
        let answer = exchange(&connect(&daemon), &json!({"protocol": version, "purpose": purpose}));
        let refusal = answer["Err"]["Unable"].as_str().unwrap_or_else(|| panic!("{answer}"));
        assert!(refusal.contains(&format!("client version {version}; use the same")), "{refusal}");
    }
}

#[test]
fn another_user_is_refused_even_if_the_socket_is_opened_to_all() {
    if !is_root() {
        return;
    }
    let daemon = Daemon::start("--frames 10");
    let socket = std::path::Path::new(&daemon.socket);
    // The build directory may be closed to that user.
    let program = socket.with_file_name("upager");
    let copied = support::alone(&["cp", &support::upager(), program.to_str().unwrap()]);
    copied.succeeded();
    for path in [socket, socket.parent().unwrap()] {
        std::fs::set_permissions(path, PermissionsExt::from_mode(0o777)).unwrap();
    }
    let mut set = std::process::Command::new(program);
    set.args(["set", "--frames", "5", "--socket", &daemon.socket]).uid(65534).gid(65534);
    Running::start(set).finish().exited_with(1).said("belongs to user 65534");
    assert_eq!(daemon.status()["frames"], 10);
}

#[test]
fn bad_slow_and_oversized_messages_harm_nobody_else() {
    if !ready(&[]) {
        return;
    }
    let daemon = Daemon::start("--frames 100");
    let job = daemon.start_hog("");
    let (_silent, mut slow) = (connect(&daemon), connect(&daemon));
    slow.write_all(b"\x50\0\0\0{\"proto").unwrap();
    for bytes in [&b"\xff\xff\xff\xff"[..], b"\x03\0\0\0abc", b"\x02\0\0\0{}", b"\0\0\0\0"] {
        let mut stream = connect(&daemon);
        stream.write_all(bytes).unwrap();
        assert_eq!(stream.read(&mut [0]).unwrap(), 0, "{bytes:?} is answered by a close");
    }

    let stranger = connect(&daemon);
    let join = json!({"protocol": 2, "purpose": {"join": {"process": std::process::id()}}});
    assert_eq!(exchange(&stranger, &join), json!({"Ok": null}));
    for request in [json!({"EndJob": 0}), json!({"In": [0, "Remove"]})] {
        assert!(exchange(&stranger, &request)["Err"].to_string().contains("no such job"));
    }

    daemon.job("", &workload("loop --pages 60 --write")).success();
    job.end();
}
