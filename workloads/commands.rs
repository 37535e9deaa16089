//! The command line.

use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::process::{Command, ExitCode};

use anyhow::Context;
use clap::Parser;

use crate::{join, mappings, matrix, patterns, sort, stack};

/// Small programs to run under upager. Each checks its result, and exits 1 if it is wrong.
#[derive(Parser)]
#[command(name = "upager-workloads", version)]
#[command(
    after_help = "Example:\n  upager run --memory 2M -- upager-workloads matrix --order columns"
)]
enum Workload {
    /// Walk a reference string. For the textbook's counts, run upager-walk itself
    #[command(
        after_help = "This starts upager-walk, and upager counts the faults of starting it too.\n\n\
        Example:\n  upager run --frames 3 --policy fifo -- upager-walk '1 2 3:w 4 1 2 5'"
    )]
    Walk {
        /// The string, or --file FILE
        #[arg(required = true, allow_hyphen_values = true)]
        string: Vec<OsString>,
    },
    /// Touch each page once, in order
    #[command(after_help = "Example:\n  upager-workloads sequential --pages 10000 --write")]
    Sequential(patterns::Common),
    /// Touch all pages in the same order, again and again
    #[command(after_help = "Example:\n  upager-workloads loop --stride 7919 --fill --time")]
    Loop(patterns::Loop),
    /// Touch pages at random
    #[command(after_help = "Example:\n  upager-workloads uniform --passes 8 --threads 4 --write")]
    Uniform(patterns::Random),
    /// Touch a few pages often and most pages seldom
    #[command(after_help = "Example:\n  upager-workloads zipf --exponent 1.2 --seed 7")]
    Zipf(patterns::Zipf),
    /// Multiply two matrices by rows, by columns or in tiles
    #[command(after_help = "Example:\n  upager-workloads matrix --size 256 --order tiled")]
    Matrix(matrix::Flags),
    /// Sort random numbers in place
    #[command(after_help = "Example:\n  upager-workloads quicksort --count 500000")]
    Quicksort(sort::Flags),
    /// Sort random numbers by merging runs between two arrays
    #[command(after_help = "Example:\n  upager-workloads mergesort --count 500000")]
    Mergesort(sort::Flags),
    /// Build a hash table of one relation, and probe it with another
    #[command(after_help = "Example:\n  upager-workloads hash-join --rows 50000 --probes 200000")]
    HashJoin(join::Flags),
    /// Push floats on a growing stack, and pop them
    #[command(after_help = "Example:\n  upager-workloads stack --count 1290000")]
    Stack(stack::Flags),
    /// Make many mappings, use both ends of each, and unmap them
    #[command(after_help = "Example:\n  upager-workloads mappings --count 30000 --time")]
    Mappings(mappings::Flags),
}

impl Workload {
    /// Gives the line to print.
    fn run(self) -> anyhow::Result<String> {
        match self {
            Self::Walk { string } => {
                let walker = std::env::current_exe()?.with_file_name("upager-walk");
                let error = Command::new(&walker).args(string).exec();
                Err(error).with_context(|| format!("cannot run {}", walker.display()))
            }
            Self::Sequential(flags) => flags.sequential(),
            Self::Loop(flags) => flags.run(),
            Self::Uniform(flags) => flags.uniform(),
            Self::Zipf(flags) => flags.run(),
            Self::Matrix(flags) => flags.run(),
            Self::Quicksort(flags) => flags.run(sort::quicksort),
            Self::Mergesort(flags) => flags.run(sort::mergesort),
            Self::HashJoin(flags) => flags.run(),
            Self::Stack(flags) => flags.run(),
            Self::Mappings(flags) => flags.run(),
        }
    }
}

pub fn main() -> ExitCode {
    match Workload::parse().run() {
        Ok(line) => {
            println!("ok: {line}");
            ExitCode::SUCCESS
        }
        Err(error) => {
            eprintln!("upager-workloads: {error:#}");
            ExitCode::FAILURE
        }
    }
}
