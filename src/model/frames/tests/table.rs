//! Wiring, refusal, the free pool, unmapping, and changes of the rules.

use super::*;

fn one_job(config: Config, pages: u64) -> (FrameTable, Vec<Page>) {
    let mut memory = FrameTable::new(config);
    let job = memory.add_job();
    let pages = add_pages(&mut memory, job, pages);
    (memory, pages)
}

#[test]
fn a_wired_victim_stays_and_the_next_goes() {
    let (mut memory, pages) = one_job(config(10, "fifo", "global"), 11);
    read_all(&mut memory, &pages[..10]);
    memory.wire(pages[0]);
    write(&mut memory, pages[10]);
    assert_eq!(orders(&mut memory), [Order::Evict { page: pages[1], dirty: false }]);
    assert_eq!((read(&mut memory, pages[0]), memory.overdraft()), (Outcome::Hit, 0));
}

#[test]
fn a_refused_eviction_is_not_counted_and_stays_dirty() {
    let (mut memory, pages) = one_job(config(2, "fifo", "global"), 5);
    write(&mut memory, pages[0]);
    read_all(&mut memory, &pages[1..3]);
    assert_eq!(orders(&mut memory), [Order::Evict { page: pages[0], dirty: true }]);
    memory.refuse(pages[0], true);
    let counts = memory.counts();
    assert_eq!((counts.evictions, counts.writebacks, memory.overdraft()), (0, 0, 1));

    memory.unwire(pages[0]);
    assert_eq!(memory.held(), 2);
    read_all(&mut memory, &pages[3..]);
    assert_eq!(orders(&mut memory).last(), Some(&Order::Evict { page: pages[0], dirty: true }));
}

#[test]
fn a_pooled_page_comes_back_without_a_fault() {
    let (mut memory, pages) = one_job(Config { free_pool: 4, ..config(8, "fifo", "global") }, 7);
    read_all(&mut memory, &pages);
    assert_eq!(orders(&mut memory)[0], Order::Pool { page: pages[0], dirty: false });
    assert_eq!(read(&mut memory, pages[0]), Outcome::Reclaimed);
    assert_eq!((memory.counts().faults(), memory.counts().soft_faults, memory.held()), (7, 1, 7));
}

#[test]
fn an_unmapped_page_frees_its_frame_and_owes_nothing() {
    let (mut memory, pages) = one_job(config(1, "fifo", "global"), 2);
    write(&mut memory, pages[0]);
    memory.discard(pages[0]);
    read(&mut memory, pages[1]);
    assert_eq!(orders(&mut memory), []);
    let again = memory.add_page(Job::new(0), 0);
    assert_eq!((again, read(&mut memory, again)), (pages[0], Outcome::FirstTouch));
}

#[test]
fn a_smaller_cap_holds_at_once() {
    for allocation in ["global", "equal", "working-set", "pff", "knee"] {
        let (mut memory, pages) = one_job(config(10, "clock", allocation), 10);
        read_all(&mut memory, &pages);
        memory.set_frames(4);
        let after = (memory.held(), orders(&mut memory).len(), memory.overdraft());
        assert_eq!(after, (4, 6, 0), "{allocation}");
    }
}

#[test]
fn pages_stay_resident_and_dirty_through_a_change_of_policy_or_allocation() {
    let (mut memory, pages) = one_job(config(3, "clock", "global"), 4);
    write(&mut memory, pages[0]);
    read_all(&mut memory, &pages[1..3]);
    memory.set_policy(policy("fifo"));
    for name in ["working-set", "pff", "equal"] {
        memory.set_allocation(allocation::Spec::parse(name, SIMULATED).unwrap());
    }
    assert_eq!((read_all(&mut memory, &pages[..3]), orders(&mut memory)), (0, vec![]));
    read(&mut memory, pages[3]);
    assert_eq!(orders(&mut memory), [Order::Evict { page: pages[0], dirty: true }]);
}

#[test]
fn jobs_that_have_left_take_no_room_and_stay_in_the_totals() {
    let mut memory = FrameTable::new(config(2, "fifo", "equal"));
    for _ in 0..100_000 {
        let job = memory.add_job();
        let pages = add_pages(&mut memory, job, 3);
        read_all(&mut memory, &pages);
        memory.remove_job(job);
    }
    assert_eq!((memory.counts().faults(), memory.held()), (300_000, 0));
    let tables = (memory.ledger.jobs.len(), memory.ledger.pages.len(), memory.partitions.len());
    assert_eq!(tables, (1, 3, 1));
}

#[test]
fn wired_frames_are_those_of_the_cap_that_the_policy_could_not_use() {
    let (mut memory, pages) = one_job(config(10, "lru", "global"), 11);
    let job = memory.job_of(pages[0]);
    read(&mut memory, pages[0]);
    memory.wire(pages[0]);
    assert_eq!(read_all(&mut memory, &pages[1..].repeat(10)), 100);
    assert_eq!(memory.wired_frames(job), 1);
    memory.unwire(pages[0]);
    memory.restart_counts();
    read_all(&mut memory, &pages);
    assert_eq!(memory.wired_frames(job), 0);
}
