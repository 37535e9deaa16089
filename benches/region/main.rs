//! Measures a region against the floor: `cargo bench --bench region [-- NAME…]`.

#[path = "../speed/sys.rs"]
mod sys;

use std::hint::black_box;
use std::time::Instant;

use anyhow::ensure;
use sys::{PAGE, Pages};
use upager::Region;
use upager::region::{Advice, Pool};

const PAGES: usize = 16_384;
const FRAMES: usize = 4096;
const STRIDE: usize = 7919;
const PASSES: usize = 2;
const ROUNDS: usize = 5;

struct Case {
    name: &'static str,
    is_sequential: bool,
    writes: bool,
    target: Option<f64>,
}

const CASES: [Case; 4] = [
    Case { name: "scattered-clean", is_sequential: false, writes: false, target: Some(3.0) },
    Case { name: "scattered-dirty", is_sequential: false, writes: true, target: Some(4.0) },
    Case { name: "sequential-clean", is_sequential: true, writes: false, target: Some(0.5) },
    Case { name: "sequential-dirty", is_sequential: true, writes: true, target: None },
];

/// Microseconds for each step, after a pass to warm up.
fn time(mut touch: impl FnMut(usize) -> anyhow::Result<()>) -> anyhow::Result<f64> {
    (0..PAGES).try_for_each(&mut touch)?;
    let start = Instant::now();
    (0..PASSES * PAGES).try_for_each(&mut touch)?;
    Ok(start.elapsed().as_secs_f64() * 1e6 / (PASSES * PAGES) as f64)
}

/// The kernel's own write fault, and the dropping of the oldest page.
fn floor() -> anyhow::Result<f64> {
    let pages = Pages::new(PAGES)?;
    time(|step| {
        pages.discard((step + PAGES - FRAMES) * STRIDE % PAGES)?;
        pages.write(step * STRIDE % PAGES, 1);
        Ok(())
    })
}

fn region(case: &Case) -> anyhow::Result<f64> {
    let mut region = Region::anonymous(&Pool::new(FRAMES * PAGE)?, PAGES * PAGE)?;
    let stride = if case.is_sequential { 1 } else { STRIDE };
    if case.is_sequential {
        region.advise(.., Advice::Sequential);
    }
    let stamp = |page: usize| page as u8 | 1;
    (0..PAGES).map(|step| step * stride % PAGES).for_each(|page| region[page * PAGE] = stamp(page));
    let cost = time(|step| {
        let page = step * stride % PAGES;
        if case.writes {
            *black_box(&mut region[page * PAGE + 1]) = step as u8;
        }
        ensure!(*black_box(&region[page * PAGE]) == stamp(page), "page {page} is wrong");
        Ok(())
    })?;
    let counts = region.counts()?;
    ensure!(
        counts.faults + counts.prefetches == ((2 + PASSES) * PAGES) as u64,
        "not every touch was a miss: {counts:?}"
    );
    Ok(cost)
}

/// The least, the median and the greatest.
fn spread(values: impl Iterator<Item = f64>) -> [f64; 3] {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    [values[0], values[ROUNDS / 2], values[ROUNDS - 1]]
}

fn main() -> anyhow::Result<()> {
    let (flags, names): (Vec<_>, Vec<_>) =
        std::env::args().skip(1).partition(|word| word.starts_with('-'));
    // `cargo test` runs it too, without this flag.
    if !flags.iter().any(|flag| flag == "--bench") {
        return Ok(());
    }
    let is_chosen =
        |case: &&Case| names.is_empty() || names.iter().any(|name| case.name.starts_with(name));
    ensure!(
        CASES.iter().any(|case| is_chosen(&case)),
        "the cases are {:?}",
        CASES.map(|case| case.name)
    );
    println!("| Case | Cost | Floor | Against it | Range | Target |\n|---|--:|--:|--:|--:|---|");
    for case in CASES.iter().filter(is_chosen) {
        let rounds = (0..ROUNDS)
            .map(|_| Ok([region(case)?, floor()?]))
            .collect::<anyhow::Result<Vec<_>>>()?;
        let [cost, floor] = [0, 1].map(|side| spread(rounds.iter().map(|round| round[side]))[1]);
        let [least, median, greatest] = spread(rounds.iter().map(|[cost, floor]| cost / floor));
        let verdict =
            |target| format!("{target} ×: {}", if median <= target { "met" } else { "MISSED" });
        println!(
            "| {} | {cost:.2} µs | {floor:.2} µs | {median:.2} × | {least:.2} to {greatest:.2} | {} |",
            case.name,
            case.target.map_or(String::new(), verdict)
        );
    }
    Ok(())
}
