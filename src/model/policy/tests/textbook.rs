//! The counts on the two strings that every course uses.

use super::*;

const A: [usize; 20] = [7, 0, 1, 2, 0, 3, 0, 4, 2, 3, 0, 3, 2, 1, 2, 0, 1, 7, 0, 1];
const B: [usize; 12] = [1, 2, 3, 4, 1, 2, 5, 1, 2, 3, 4, 5];

#[test]
fn each_policy_makes_its_known_faults() {
    for (name, on_a, on_b) in [
        ("fifo", 15, [12, 12, 9, 10, 5]),
        ("lifo", 12, [12, 10, 8, 7, 5]),
        ("lru", 12, [12, 12, 10, 8, 5]),
        ("mru", 16, [12, 10, 7, 6, 5]),
        ("lfu", 11, [12, 11, 10, 8, 5]),
        ("mfu", 14, [12, 11, 10, 7, 5]),
        ("fwf", 18, [12, 12, 12, 10, 5]),
        ("clock", 14, [12, 12, 9, 10, 5]),
        ("enhanced-clock", 14, [12, 12, 9, 10, 5]),
        ("aging", 10, [12, 12, 10, 8, 5]),
        ("far", 9, [12, 12, 9, 7, 5]),
        ("dg", 10, [12, 11, 9, 7, 5]),
        ("car", 11, [12, 12, 10, 8, 5]),
        ("clock-pro", 13, [12, 10, 9, 8, 5]),
        ("wsclock", 13, [12, 12, 9, 10, 5]),
        ("nfu", 10, [12, 12, 10, 8, 5]),
        ("ws", 12, [12, 12, 10, 8, 5]),
        ("eelru", 13, [12, 11, 12, 8, 5]),
        ("lru-k", 13, [12, 11, 10, 8, 5]),
        ("slru", 14, [12, 10, 9, 7, 5]),
        ("mq", 11, [12, 11, 10, 8, 5]),
        ("min", 9, [12, 9, 7, 6, 5]),
    ] {
        assert_eq!(faults(&spec(name), &A, 3), on_a, "{name}");
        assert_eq!([1, 2, 3, 4, 5].map(|frames| faults(&spec(name), &B, frames)), on_b, "{name}");
    }
}

#[test]
fn lfu_can_give_ties_to_the_oldest_load() {
    assert_eq!(faults(&spec("lfu:ties=fifo"), &A, 3), 13);
}

#[test]
fn written_pages_cost_the_known_writebacks() {
    for (name, counts) in
        [("fifo", (15, 6)), ("lru", (12, 4)), ("clock", (14, 5)), ("enhanced-clock", (12, 3))]
    {
        let mut driver = Driver::new(&spec(name), &Setup::default(), 3);
        driver.run(&references(&A, |page| page == 0 || page == 2));
        assert_eq!((driver.faults, driver.writebacks), counts, "{name}");
    }
}

fn victims(name: &str, string: &[usize], frames: usize) -> Vec<usize> {
    let mut driver = Driver::new(&spec(name), &setup_for(string, 1), frames);
    driver.run(&references(string, |_| false));
    driver.victims.iter().map(|page| page.index()).collect()
}

#[test]
fn a_counting_clock_spares_a_page_once_for_each_reference() {
    let string = [1, 1, 1, 2, 3, 4];
    assert_eq!(victims("clock", &string, 2), [1, 2]);
    assert_eq!(victims("clock:bits=2", &string, 2), [2, 1]);
    assert_eq!(victims("clock:load=clear", &string, 2), [2, 1]);
}

#[test]
fn nru_takes_unreferenced_before_referenced_and_clean_before_dirty() {
    // The tick follows page 4. Then 3 and 4 are referenced again, and 2 and 4 are dirty.
    let mut driver = Driver::new(&spec("nru"), &Setup::default(), 4);
    driver.run(&references(&[4, 3, 2, 1, 3, 4], |page| page % 2 == 0));
    assert_eq!([(); 4].map(|()| driver.evict().index()), [1, 2, 3, 4]);
}

#[test]
fn far_heeds_direction_and_marks() {
    let ring = [1, 2, 3, 4, 1, 2, 3, 4];
    assert_eq!(victims("far", &ring, 3)[0], 2);
    assert_eq!(victims("far:directed=on", &ring, 3), [3, 2]);
    // At the second fault page 1 is farthest, but only page 3 is unmarked.
    let string = [1, 2, 3, 4, 1, 4, 5, 3];
    assert_eq!(victims("far", &string, 3)[..2], [2, 1]);
    assert_eq!(victims("far:marking=on", &string, 3)[..2], [2, 3]);
}

#[test]
fn segmented_fifo_runs_from_fifo_to_lru() {
    let mut dice = dice(1);
    for frames in 1..12 {
        let string = random_string(&mut dice, 16, 300);
        let victims = |name| victims(name, &string, frames);
        assert_eq!(victims("vms:secondary=0"), victims("fifo"));
        assert_eq!(victims("vms:secondary=100"), victims("lru"));
    }
}

#[test]
fn ws_evicts_although_frames_are_free() {
    let on_b = [1, 2, 3, 4, 5].map(|frames| faults(&spec("ws:delta=4"), &B, frames));
    assert_eq!(on_b, [12, 12, 10, 8, 8]);
}

/// WSClock as it is told, with a hand that visits every frame. Returns faults and write-backs.
fn plain_wsclock(references: &[Reference], size: usize, tau: usize) -> (usize, usize) {
    struct Entry {
        page: Page,
        is_used: bool,
        is_dirty: bool,
        stamp: usize,
    }
    let (mut ring, mut hand, mut faults, mut writebacks) = (Vec::<Entry>::new(), 0, 0, 0);
    for (now, &Reference { page, access, .. }) in references.iter().enumerate() {
        let is_dirty = access == Access::Write;
        if let Some(entry) = ring.iter_mut().find(|entry| entry.page == page) {
            (entry.is_used, entry.is_dirty) = (true, entry.is_dirty || is_dirty);
            continue;
        }
        faults += 1;
        let new = Entry { page, is_used: true, is_dirty, stamp: now };
        if ring.len() < size {
            ring.push(new);
            continue;
        }
        let (turn, mut written) = ((hand..hand + size).map(|at| at % size), None);
        let old_and_clean = turn.clone().find(|&at| {
            let entry = &mut ring[at];
            if std::mem::take(&mut entry.is_used) {
                entry.stamp = now;
            } else if now - entry.stamp > tau && std::mem::take(&mut entry.is_dirty) {
                writebacks += 1;
                written.get_or_insert(at);
                return false;
            }
            now - entry.stamp > tau
        });
        let oldest = turn.min_by_key(|&at| (ring[at].stamp, ring[at].is_dirty));
        let victim = old_and_clean.or(written).or(oldest).unwrap();
        writebacks += usize::from(std::mem::replace(&mut ring[victim], new).is_dirty);
        hand = victim + 1;
    }
    (faults, writebacks)
}

#[test]
fn wsclock_skips_young_pages_and_loses_nothing_by_it() {
    let mut dice = dice(2);
    for (size, tau) in (1..12).flat_map(|size| [0, 3, 20].map(|tau| (size, tau))) {
        let references = references(&random_string(&mut dice, 20, 400), |page| page % 3 > 0);
        let mut driver = Driver::new(&spec(&format!("wsclock:tau={tau}")), &Setup::default(), size);
        driver.run(&references);
        assert_eq!((driver.faults, driver.writebacks), plain_wsclock(&references, size, tau));
    }
}

#[test]
fn linux_keeps_pages_that_were_used_twice_through_a_scan() {
    let scan = |pages: std::ops::Range<usize>| pages.flat_map(|page| [0, 1, page]);
    let string = Vec::from_iter(scan(2..30).chain(30..60));
    let again = [&string[..], &[0, 1]].concat();
    let kept = |name| faults(&spec(name), &again, 12) == faults(&spec(name), &string, 12);
    assert!(kept("linux") && !kept("clock"));
}
