//! Measures upager against baselines that take turns with it. Run it as `scripts/bench`.

mod baselines;
mod cases;
mod daemon;
mod probe;
mod programs;
mod region;
mod sys;
mod table;

use anyhow::ensure;
use clap::Parser;

/// Prints, for each case, its cost against a baseline measured in the same rounds.
#[derive(Parser)]
#[command(name = "scripts/bench", bin_name = "scripts/bench")]
#[command(after_help = "Example:\n  scripts/bench --rounds 3 strict fast-sequential")]
struct Flags {
    /// Run the cases whose names begin so; all by default
    names: Vec<String>,
    /// How often each case and its baseline run
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: u32,
    /// List the cases, and run none
    #[arg(long)]
    list: bool,
    /// Exit with 1 if a target is missed
    #[arg(long)]
    check: bool,
    /// More flags for every `upager run`
    #[arg(long, default_value = "", allow_hyphen_values = true)]
    flags: String,
    /// Compare each case that runs upager with itself under this other build, and set no target
    #[arg(long, value_name = "UPAGER")]
    against: Option<String>,
    /// Given by `cargo bench`, and not by `cargo test`.
    #[arg(long, hide = true)]
    bench: bool,
    /// Makes this the program of a case.
    #[arg(long, hide = true)]
    children: Option<usize>,
}

fn main() -> anyhow::Result<()> {
    let flags = Flags::parse();
    if let Some(count) = flags.children {
        return Ok(sys::have_children(count)?);
    }
    if !flags.bench {
        return Ok(());
    }
    let bench = probe::Bench::new(&flags.flags, flags.against.clone())?;
    let mut cases = cases::all(&bench);
    for name in &flags.names {
        let exists = cases.iter().any(|case| case.name.starts_with(name));
        ensure!(exists, "no case begins with {name:?}; --list shows them");
    }
    let is_chosen = |name: &str| flags.names.iter().any(|start| name.starts_with(start));
    cases.retain(|case| flags.names.is_empty() || is_chosen(&case.name));
    if flags.against.is_some() {
        cases.retain(|case| !case.name.starts_with("region") && !case.name.starts_with("textbook"));
        cases.iter_mut().for_each(|case| case.target = None);
    }
    if flags.list {
        for case in cases {
            println!("{:24} {}, against {}", case.name, case.subject.label, case.baseline.label);
        }
        return Ok(());
    }
    table::print_head();
    let mut missed = Vec::new();
    for case in &cases {
        if !table::print_row(case, case.measure(&bench, flags.rounds)) {
            missed.push(&case.name);
        }
    }
    ensure!(!flags.check || missed.is_empty(), "missed or failed: {missed:?}");
    Ok(())
}
