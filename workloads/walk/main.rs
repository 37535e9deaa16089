//! The reference-string walker. The whole program is `walk.c`, which `../build.rs` links in here.

#![cfg_attr(target_os = "linux", no_main)]

#[cfg(not(target_os = "linux"))]
fn main() -> std::process::ExitCode {
    eprintln!("upager-walk: this program needs Linux; `upager sim` takes the same strings");
    std::process::ExitCode::FAILURE
}
