//! Where the binaries, the C programs and scratch files are.

use std::collections::BTreeSet;
use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Mutex;

use tempfile::TempDir;

use super::Running;

fn text(path: PathBuf) -> String {
    path.into_os_string().into_string().expect("the paths of the tests are UTF-8")
}

fn binary(name: &str) -> String {
    let built = Path::new(env!("CARGO_BIN_EXE_upager")).with_file_name(name);
    text(env::var_os("UPAGER_TEST_BINARIES").map_or(built, |dir| Path::new(&dir).join(name)))
}

/// The path of `upager`.
pub fn upager() -> String {
    binary("upager")
}

/// The path of `upager-workloads`.
pub fn workloads() -> String {
    binary("upager-workloads")
}

/// The path of `upager-walk`.
pub fn walker() -> String {
    binary("upager-walk")
}

fn scratch_root() -> PathBuf {
    let root = env::var_os("UPAGER_TEST_SCRATCH").unwrap_or(env!("CARGO_TARGET_TMPDIR").into());
    std::fs::create_dir_all(&root).expect("UPAGER_TEST_SCRATCH names a writable directory");
    root.into()
}

/// An empty directory, which is removed when it is dropped.
pub fn scratch() -> TempDir {
    TempDir::new_in(scratch_root()).expect("UPAGER_TEST_SCRATCH names a writable directory")
}

/// The path of `tests/programs/NAME.c`, compiled.
pub fn c_program(name: &str) -> String {
    static BUILT: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());
    if let Some(prebuilt) = env::var_os("UPAGER_TEST_PROGRAMS") {
        return text(Path::new(&prebuilt).join(name));
    }
    let directory = scratch_root().join("programs");
    let mut built = BUILT.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
    if !built.contains(name) {
        let mut build = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/programs/build"));
        build.arg(&directory).arg(name);
        Running::start(build).finish().succeeded();
        built.insert(name.to_owned());
    }
    text(directory.join(name))
}
