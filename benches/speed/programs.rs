//! Real programs, paged against alone.

use std::cell::OnceCell;
use std::fs;
use std::rc::Rc;

use anyhow::ensure;

use crate::cases::Case;
use crate::probe::{Bench, Probe, alone};

// scripts/bench-swap runs the same programs on the same inputs.
const SQL: &str = include_str!("inputs/rows.sql");
const PYTHON: &str = include_str!("inputs/records.py");

struct Program<'a> {
    bench: &'a Bench,
    words: &'static [&'static str],
    /// How many lines of numbers it gets as its last argument, if any.
    input_lines: u64,
    output: OnceCell<Vec<u8>>,
    footprint: OnceCell<u64>,
}

impl<'a> Program<'a> {
    fn new(bench: &'a Bench, words: &'static [&'static str], input_lines: u64) -> Rc<Self> {
        Rc::new(Self {
            bench,
            words,
            input_lines,
            output: OnceCell::new(),
            footprint: OnceCell::new(),
        })
    }

    fn command(&self) -> anyhow::Result<Vec<String>> {
        let mut command: Vec<_> = self.words.iter().map(|&word| word.to_owned()).collect();
        if self.input_lines > 0 {
            let file = self.bench.path(&format!("{}.txt", self.input_lines));
            if !file.exists() {
                let line =
                    |index: u64| format!("{}\n", index * index % 10_000_019 * 7919 % 10_000_019);
                fs::write(&file, (0..self.input_lines).map(line).collect::<String>())?;
            }
            command.push(file.to_string_lossy().into_owned());
        }
        Ok(command)
    }

    /// The most frames that it holds when nothing is evicted.
    fn footprint(&self) -> anyhow::Result<u64> {
        if let Some(&known) = self.footprint.get() {
            return Ok(known);
        }
        self.bench.paged("--memory 16G", &self.command()?)?;
        let frames = self.bench.count("peak_resident")?;
        Ok(*self.footprint.get_or_init(|| frames))
    }

    fn case(self: &Rc<Self>, name: String, percent: u64, flags: &'static str) -> Case<'a> {
        let (this, that) = (Rc::clone(self), Rc::clone(self));
        let paged = Probe::new(format!("{percent}% of its footprint {flags}").trim(), move || {
            let flags = format!("--frames {} {flags}", this.footprint()? * percent / 100);
            let run = this.bench.paged(&flags, &this.command()?)?;
            ensure!(this.output.get() == Some(&run.stdout), "the output has changed");
            Ok(run.seconds)
        });
        let unpaged = Probe::new("alone", move || {
            let run = alone(&that.command()?)?;
            that.output.get_or_init(|| run.stdout);
            Ok(run.seconds)
        });
        Case::new(name, paged, unpaged).ratio_of("s")
    }
}

pub fn cases(bench: &Bench) -> Vec<Case<'_>> {
    let long_xz = Program::new(bench, &["xz", "-T2", "--block-size=4MiB", "-c"], 2_000_000);
    let mut cases = vec![long_xz.case("fits".into(), 400, "--fast").at_most(1.15)];
    for (name, program) in [
        ("sort", Program::new(bench, &["sort", "-n"], 500_000)),
        ("sqlite3", Program::new(bench, &["sqlite3", ":memory:", SQL], 0)),
        ("python3", Program::new(bench, &["/usr/bin/python3", "-c", PYTHON], 0)),
        ("xz", Program::new(bench, &["xz", "-T1", "-1", "-c"], 60_000)),
    ] {
        for percent in [100, 50, 25] {
            for (mode, flags) in [("strict", ""), ("fast", "--fast")] {
                cases.push(program.case(format!("real-{name}-{percent}-{mode}"), percent, flags));
            }
        }
    }
    cases
}
