//! Builds `upager-walk` from C, so that it starts without a loader or a C library.

use std::env;
use std::path::PathBuf;
use std::process::Command;

const SOURCE: &str = "workloads/walk/walk.c";

fn main() {
    println!("cargo::rerun-if-changed={SOURCE}");
    println!("cargo::rerun-if-env-changed=CC");
    if env::var("CARGO_CFG_TARGET_OS").is_ok_and(|system| system != "linux") {
        return;
    }
    let object = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets OUT_DIR")).join("walk.o");
    // CFLAGS are left out on purpose: a stack protector or a sanitizer needs the C library.
    let for_target = format!("CC_{}", env::var("TARGET").unwrap_or_default().replace('-', "_"));
    println!("cargo::rerun-if-env-changed={for_target}");
    let compiler = env::var(for_target).or(env::var("CC")).unwrap_or_else(|_| "cc".into());
    let mut words = compiler.split_whitespace();
    let status = Command::new(words.next().unwrap_or("cc"))
        .args(words)
        .args(["-c", "-O1", "-Wall", "-fPIE", "-ffreestanding", "-fno-stack-protector", SOURCE])
        .arg("-o")
        .arg(&object)
        .status()
        .unwrap_or_else(|error| panic!("cannot run the C compiler {compiler:?}: {error}"));
    assert!(status.success(), "cannot compile {SOURCE}");
    for argument in [&*object.to_string_lossy(), "-nostartfiles", "-Wl,--no-dynamic-linker"] {
        println!("cargo::rustc-link-arg-bin=upager-walk={argument}");
    }
}
