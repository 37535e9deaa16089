//! The loop of the cases, on a region of the benchmark's own.

use std::hint::black_box;

use anyhow::ensure;
use upager::Region;
use upager::region::{Advice, Pool};

use crate::baselines::{floor, time};
use crate::cases::{Case, FRAMES, PAGES, PASSES, STRIDE};
use crate::probe::{Bench, Probe};
use crate::sys::PAGE;

pub fn cases(_: &Bench) -> Vec<Case<'_>> {
    let case = |(name, stride, writes, target)| {
        let subject = Probe::new("a region under fifo", move || touch_all(stride, writes));
        Case { target, ..Case::new(name, subject, Probe::new("the floor", floor)) }
    };
    [
        ("region-scattered-clean", STRIDE, false, Some(3.0)),
        ("region-scattered-dirty", STRIDE, true, Some(4.0)),
        ("region-sequential-clean", 1, false, Some(0.5)),
        ("region-sequential-dirty", 1, true, None),
    ]
    .map(case)
    .into()
}

fn touch_all(stride: usize, writes: bool) -> anyhow::Result<f64> {
    let mut region = Region::anonymous(&Pool::new(FRAMES * PAGE)?, PAGES * PAGE)?;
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
