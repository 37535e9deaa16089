//! What is measured, against what, and the target.

use crate::probe::{Bench, Probe, WORKLOADS, alone};
use crate::{baselines, daemon, programs, region};

pub const PAGES: usize = 16_384;
pub const FRAMES: usize = 4096;
pub const STRIDE: usize = 7919;
pub const PASSES: usize = 2;

#[derive(Clone, Copy)]
pub enum Compare {
    Ratio,
    Difference,
}

pub struct Case<'a> {
    pub name: String,
    pub subject: Probe<'a>,
    pub baseline: Probe<'a>,
    pub unit: &'static str,
    pub compare: Compare,
    pub target: Option<f64>,
}

impl<'a> Case<'a> {
    pub fn new(name: impl Into<String>, subject: Probe<'a>, baseline: Probe<'a>) -> Self {
        Self {
            name: name.into(),
            subject,
            baseline,
            unit: "µs",
            compare: Compare::Ratio,
            target: None,
        }
    }

    pub fn at_most(self, target: f64) -> Self {
        Self { target: Some(target), ..self }
    }

    pub fn ratio_of(self, unit: &'static str) -> Self {
        Self { unit, ..self }
    }

    pub fn difference_in(self, unit: &'static str) -> Self {
        Self { unit, compare: Compare::Difference, ..self }
    }

    /// The subject's and the baseline's number in each round.
    pub fn measure(&self, bench: &Bench, rounds: u32) -> anyhow::Result<Vec<[f64; 2]>> {
        let round = |_| {
            let baseline = (self.baseline.run)()?;
            let baseline = bench.with_other_build(&self.subject).unwrap_or(Ok(baseline))?;
            Ok([(self.subject.run)()?, baseline])
        };
        (0..rounds).map(round).collect()
    }
}

/// A loop over pages that hold data. Every touch is a fault.
#[derive(Clone, Copy)]
struct Loop {
    pages: usize,
    frames: usize,
    stride: usize,
    passes: usize,
    threads: usize,
    write: bool,
    flags: &'static str,
}

const STRICT: Loop = Loop {
    pages: PAGES,
    frames: FRAMES,
    stride: STRIDE,
    passes: PASSES,
    threads: 1,
    write: false,
    flags: "--policy fifo",
};
const FAST: Loop = Loop { flags: "--policy fifo --fast", ..STRICT };

impl Loop {
    fn times(self, factor: usize) -> Self {
        Self { pages: self.pages * factor, frames: self.frames * factor, passes: 1, ..self }
    }

    fn probe<'a>(self, bench: &'a Bench, label: &str) -> Probe<'a> {
        let Self { pages, frames, stride, passes, threads, write, flags } = self;
        let write = if write { "--write" } else { "" };
        let shape =
            format!("--pages {pages} --stride {stride} --passes {passes} --threads {threads}");
        let workload = format!("loop {shape} {write} --fill --warmup 1");
        bench.workload(label, format!("--frames {frames} {flags}"), workload)
    }
}

pub fn all(bench: &Bench) -> Vec<Case<'_>> {
    let groups = [
        against_baselines,
        fault_paths,
        region::cases,
        overheads,
        growth,
        daemon::cases,
        programs::cases,
    ];
    groups.into_iter().flat_map(|group| group(bench)).collect()
}

fn against_baselines(bench: &Bench) -> Vec<Case<'_>> {
    let floor = || Probe::new("the floor", baselines::floor);
    let mut cases = Vec::new();
    for (name, label, shape, targets) in [
        ("strict", "fifo, scattered", STRICT, [3.0, 3.5]),
        ("fast-scattered", "--fast, scattered", FAST, [2.5, 3.5]),
        ("fast-sequential", "--fast, sequential", Loop { stride: 1, ..FAST }, [0.5, 1.0]),
    ] {
        for (state, write) in [("clean", false), ("dirty", true)] {
            let subject = Loop { write, ..shape }.probe(bench, label);
            let case = Case::new(format!("{name}-{state}"), subject, floor());
            cases.push(case.at_most(targets[usize::from(write)]));
        }
    }
    // A loop repeats its order, which read-ahead can follow. Nothing can follow this one.
    for (state, write, target) in [("clean", "", 2.5), ("dirty", "--write", 3.0)] {
        let workload =
            format!("loop --reshuffle --pages {PAGES} --passes {PASSES} {write} --fill --warmup 1");
        let flags = format!("--frames {FRAMES} {}", FAST.flags);
        let subject = bench.workload("--fast, in an order that never repeats", flags, workload);
        cases.push(Case::new(format!("fast-random-{state}"), subject, floor()).at_most(target));
    }
    for (state, write) in [("clean", false), ("dirty", true)] {
        let textbook = || Probe::new("the textbook handler", move || baselines::textbook(write));
        let loaded = Loop { write, ..STRICT }.probe(bench, "fifo, scattered").under_load();
        cases.push(Case::new(format!("textbook-{state}"), textbook(), floor()));
        cases.push(
            Case::new(format!("loaded-{state}"), loaded, textbook().under_load()).at_most(1.0),
        );
    }
    cases
}

fn fault_paths(bench: &Bench) -> Vec<Case<'_>> {
    let soft = Loop { frames: 2 * PAGES, flags: "--policy lru --window 1", ..STRICT };
    [
        ("soft-fault-bits", "a soft fault after a tick", Loop { flags: "--policy nru", ..soft }),
        ("soft-fault-window", "a soft fault at a window of 1", soft),
        ("two-threads", "two threads", Loop { threads: 2, ..STRICT }),
    ]
    .map(|(name, label, shape)| {
        Case::new(name, shape.probe(bench, label), STRICT.probe(bench, "a strict fault"))
            .at_most(1.0)
    })
    .into()
}

fn overheads(bench: &Bench) -> Vec<Case<'_>> {
    const TERABYTE: usize = 1 << 28;
    const MANY: usize = 10 * PAGES;
    let memory_for = |pages: usize| {
        Probe::new(
            format!("upager's memory for {pages} pages, per page between the two"),
            move || {
                let flags = format!("--policy fifo --frames {}", pages / 4);
                let bytes =
                    bench.own_memory(&flags, &format!("sequential --write --pages {pages}"))?;
                Ok(bytes / (MANY - PAGES) as f64)
            },
        )
    };
    let reserving = |pages: usize| {
        Probe::new(format!("upager's memory with {pages} pages reserved"), move || {
            Ok(bench.own_memory("--frames 4096", &format!("mappings --count 1 --pages {pages}"))?
                / 1024.0)
        })
    };
    let time_reserving = |pages: usize| {
        Probe::new(format!("a run that reserves {pages} pages"), move || {
            let command = [WORKLOADS, "mappings", "--count", "1", "--pages", &pages.to_string()];
            Ok(bench.paged("--frames 4096", &command)?.seconds * 1e3)
        })
    };
    let paged =
        Probe::new("`true`, paged", || Ok(bench.paged("--frames 4096", &["true"])?.seconds * 1e3));
    let unpaged = Probe::new("alone", || Ok(alone(&["true"])?.seconds * 1e3));
    vec![
        Case::new("start-up", paged, unpaged).difference_in("ms").at_most(20.0),
        Case::new("bytes-per-page", memory_for(MANY), memory_for(PAGES))
            .difference_in("B")
            .at_most(64.0),
        Case::new("terabyte-memory", reserving(TERABYTE), reserving(2))
            .ratio_of("KiB")
            .at_most(1.1),
        Case::new("terabyte-time", time_reserving(TERABYTE), time_reserving(2))
            .difference_in("ms")
            .at_most(2.0),
    ]
}

fn growth(bench: &Bench) -> Vec<Case<'_>> {
    let mappings = |count: usize| {
        let flags = format!("--policy fifo --frames {}", count / 4);
        bench.workload(&format!("{count} mappings"), flags, format!("mappings --count {count}"))
    };
    let of_size = |shape: Loop| {
        shape.probe(bench, &format!("{} pages in {} frames", shape.pages, shape.frames))
    };
    let children = |count: usize| {
        Probe::new(format!("{count} children at once, for each"), move || {
            let program = std::env::current_exe()?.to_string_lossy().into_owned();
            let command = [&program, "--children", &count.to_string()];
            Ok(bench.paged("--frames 4096", &command)?.seconds * 1e6 / count as f64)
        })
    };
    let vast = Loop { pages: 1 << 20, frames: 1 << 14, passes: 1, ..STRICT };
    let tenth = Loop { pages: vast.pages / 10, frames: vast.frames / 10, ..vast };
    vec![
        Case::new("flat-mappings", mappings(30_000), mappings(3000)).at_most(1.5),
        Case::new("flat-processes", children(2000), children(200)).at_most(2.0),
        Case::new("flat-faults", of_size(STRICT.times(10)), of_size(STRICT)).at_most(1.5),
        Case::new("vast-4-gib", of_size(vast), of_size(tenth)).at_most(1.5),
        Case::new("vast-100-times", of_size(STRICT.times(100)), of_size(STRICT)).at_most(1.3),
    ]
}
