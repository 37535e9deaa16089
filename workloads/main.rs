//! Small programs with known patterns of access, which check their own results.

#[cfg(target_os = "linux")]
mod commands;
#[cfg(target_os = "linux")]
mod join;
#[cfg(target_os = "linux")]
mod mappings;
#[cfg(target_os = "linux")]
mod matrix;
#[cfg(target_os = "linux")]
mod pages;
#[cfg(target_os = "linux")]
mod patterns;
#[cfg(target_os = "linux")]
mod sort;
#[cfg(target_os = "linux")]
mod stack;
#[cfg(target_os = "linux")]
mod sys;

use std::process::ExitCode;

/// Parses a number from 1 to `max`.
#[cfg(target_os = "linux")]
fn up_to(max: u64) -> clap::builder::RangedU64ValueParser<usize> {
    clap::builder::RangedU64ValueParser::new().range(1..=max)
}

/// A bijection that scatters its input, for data that can be checked without keeping a copy.
#[cfg(target_os = "linux")]
fn scatter(value: u64) -> u64 {
    let value = (value ^ value >> 31).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (value ^ value >> 29).wrapping_mul(0xd6e8_feb8_6659_fd93)
}

#[cfg(target_os = "linux")]
fn main() -> ExitCode {
    commands::main()
}

#[cfg(not(target_os = "linux"))]
fn main() -> ExitCode {
    eprintln!("upager-workloads: these programs need Linux");
    ExitCode::FAILURE
}
