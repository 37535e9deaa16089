//! A test that cannot run says so, or fails where all must run.

use std::io::Write;
use std::process::Command;
use std::sync::LazyLock;
use std::{env, io, thread};

use super::{Running, upager};

/// Reports that the calling test is left out. The test then returns.
pub fn skip(reason: &str) {
    let required = env::var_os("UPAGER_REQUIRE_ALL").is_some_and(|value| !value.is_empty());
    assert!(!required, "UPAGER_REQUIRE_ALL is set, but {reason}");
    let line = format!("SKIPPED {}: {reason}\n", thread::current().name().unwrap_or("a test"));
    // `eprintln!` would be captured, and shown only if the test failed.
    io::stderr().write_all(line.as_bytes()).expect("standard error is writable");
}

fn holds(condition: bool, otherwise: &str) -> bool {
    if !condition {
        skip(otherwise);
    }
    condition
}

/// Whether upager can run programs here, and `programs` are installed. Reports a skip if not.
pub fn ready(programs: &[&str]) -> bool {
    static CAN_PAGE: LazyLock<bool> = LazyLock::new(|| {
        let mut doctor = Command::new(upager());
        doctor.arg("doctor");
        Running::start(doctor).finish().status.success()
    });
    holds(*CAN_PAGE, "live runs do not work here; `upager doctor` says why") && installed(programs)
}

/// Whether `programs` are on the path. Reports a skip if not.
pub fn installed(programs: &[&str]) -> bool {
    let path = env::var_os("PATH").unwrap_or_default();
    programs.iter().all(|program| {
        let found = env::split_paths(&path).any(|directory| directory.join(program).is_file());
        holds(found, &format!("{program} is not installed"))
    })
}

/// Whether the tests run as root. Reports a skip if not.
pub fn is_root() -> bool {
    holds(nix::unistd::geteuid().is_root(), "it needs root")
}
