//! `adaptive` beside `clock`, at a size where it works on a sample.

use super::*;

const FRAMES: usize = 2000;

/// Its refaults as a share of `clock`'s.
fn against_clock(string: impl IntoIterator<Item = usize>) -> f64 {
    let string = Vec::from_iter(string);
    let pages = string.iter().collect::<std::collections::BTreeSet<_>>().len();
    let [adaptive, clock] = ["adaptive", "clock"].map(|name| {
        let mut driver = Driver::with_pages(&spec(name), &Setup::default(), FRAMES, 10 * FRAMES);
        string
            .iter()
            .for_each(|&page| driver.reference(Reference::new(Page::new(page), Access::Read)));
        (driver.faults - pages) as f64
    });
    adaptive / clock
}

fn looping(pages: std::ops::Range<usize>, passes: usize) -> impl Iterator<Item = usize> {
    std::iter::repeat_n(pages, passes).flatten()
}

#[test]
fn it_gains_on_a_loop_from_the_second_pass_on() {
    // MIN refaults on a third of the pages, and CLOCK on all. Probation costs a little more, and it
    // takes a fifth of the frames to recognise the loop, once.
    for passes in [2, 10] {
        let share = against_clock(looping(0..3000, passes));
        let recognising = (FRAMES / 5) as f64 / (3000 * (passes - 1)) as f64;
        assert!(share < 0.39 + recognising, "{share} in {passes} passes");
    }
}

#[test]
fn a_loop_that_breaks_off_need_not_be_recognised_again() {
    // Once it is recognised, the second pass takes blocks of 100 pages out of order.
    let blocks = (5..14).rev().flat_map(|block| block * 100..(block + 1) * 100);
    let broken = (0..500).chain(blocks).chain(1400..3000);
    let share = against_clock((0..3000).chain(broken));
    assert!(share < 0.6, "{share}");
}

#[test]
fn a_loop_that_fits_pushes_out_the_pages_of_one_that_has_ended() {
    let string = |passes| looping(0..6000, 2).chain(looping(2500..4000, passes));
    assert_eq!(against_clock(string(6)), against_clock(string(30)));
}

#[test]
fn the_sample_finds_that_popular_pages_deserve_protection() {
    let mut dice = dice(1);
    let skewed = |_| (dice.random::<f64>().powi(4) * 20_000.0) as usize;
    let share = against_clock((0..400_000).map(skewed));
    assert!(share < 0.95, "{share}");
}

#[test]
fn it_loses_little_where_recency_is_all() {
    let mut dice = dice(1);
    let drifting = |step: usize| (step / 20 + dice.random_range(0..1500)) % 8000;
    let share = against_clock((0..400_000).map(drifting));
    assert!(share < 1.05, "{share}");
}

#[test]
fn a_record_of_several_pages_is_not_taken_for_a_loop() {
    const RECORD: usize = 16;
    let (mut dice, pages) = (dice(1), FRAMES * 5 / 4);
    let records =
        (0..20_000).map(|_| (dice.random::<f64>().powi(12) * pages as f64) as usize / RECORD);
    let lookups = records.flat_map(|record| record * RECORD..(record + 1) * RECORD);
    let share = against_clock((0..pages).chain(lookups).chain(0..pages));
    assert!(share < 1.03, "{share}");
}

#[test]
fn once_all_fits_it_watches_no_page() {
    let mut driver = Driver::with_pages(&spec("adaptive"), &Setup::default(), FRAMES, 3000);
    for page in looping(0..3000, 3).chain(looping(0..1990, 20)) {
        driver.reference(Reference::new(Page::new(page), Access::Read));
    }
    let frames = driver.frame_of[..1990].iter().map(|frame| frame.expect("the loop is resident"));
    assert!(
        frames
            .into_iter()
            .all(|frame| driver.frames.is_referenced(frame) && !driver.frames.is_watched(frame))
    );
}
