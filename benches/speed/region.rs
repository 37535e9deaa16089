//! The loop of the cases, on a region of the benchmark's own.

use std::hint::black_box;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::ensure;
use upager::Region;
use upager::region::{Advice, Pool};

use crate::baselines::{floor, time};
use crate::cases::{Case, FRAMES, PAGES, PASSES, STRIDE};
use crate::probe::{Bench, Probe};
use crate::sys::{PAGE, SlowStore};

pub fn cases(_: &Bench) -> Vec<Case<'_>> {
    let case = |(name, stride, writes, target): (&str, _, _, _)| {
        let pool = Pool::builder(FRAMES * PAGE);
        let pool = if name.contains("in-thread") { pool.serve_in_thread() } else { pool };
        let touch = move || touch_all(&pool.clone().build()?, stride, writes);
        let subject = Probe::new("a region under fifo", touch);
        Case { target, ..Case::new(name, subject, Probe::new("the floor", floor)) }
    };
    [
        ("region-scattered-clean", STRIDE, false, Some(2.5)),
        ("region-scattered-dirty", STRIDE, true, Some(3.5)),
        ("region-in-thread-clean", STRIDE, false, Some(2.5)),
        ("region-in-thread-dirty", STRIDE, true, Some(3.5)),
        ("region-sequential-clean", 1, false, Some(0.5)),
        ("region-sequential-dirty", 1, true, None),
    ]
    .map(case)
    .into_iter()
    .chain([("region-threads-reading", false), ("region-threads-writing", true)].map(slow_case))
    .collect()
}

fn slow_case((name, writes): (&str, bool)) -> Case<'static> {
    let probe = |threads: usize| {
        let label = format!("{threads} thread(s) on a store that takes 1 ms");
        Probe::new(label, move || on_slow_store(threads, writes))
    };
    Case::new(name, probe(8), probe(1)).at_most(0.2)
}

/// Microseconds for each page.
fn on_slow_store(threads: usize, writes: bool) -> anyhow::Result<f64> {
    const PAGES: usize = 2048;
    let store = SlowStore::new(PAGES * PAGE, Duration::from_millis(1));
    let mut region = Region::with_store(&Pool::new(64 * PAGE)?, PAGES * PAGE, store)?;
    let start = Instant::now();
    thread::scope(|scope| {
        for part in region.chunks_mut(PAGES / threads * PAGE) {
            scope.spawn(|| {
                for page in part.chunks_mut(PAGE) {
                    if writes { *black_box(&mut page[0]) = 1 } else { _ = black_box(page[0]) }
                }
            });
        }
    });
    let seconds = start.elapsed().as_secs_f64();
    ensure!(region.counts()?.faults >= PAGES as u64, "not every touch was a miss");
    Ok(seconds * 1e6 / PAGES as f64)
}

fn touch_all(pool: &Pool, stride: usize, writes: bool) -> anyhow::Result<f64> {
    let mut region = Region::anonymous(pool, PAGES * PAGE)?;
    if stride == 1 {
        region.advise(.., Advice::Sequential);
    }
    let stamp = |page: usize| page as u8 | 1;
    (0..PAGES).map(|step| step * stride % PAGES).for_each(|page| region[page * PAGE] = stamp(page));
    let cost = time(|step| {
        let page = step * stride % PAGES;
        if writes {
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
