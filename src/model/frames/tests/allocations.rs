//! Each allocation gives the shares that its definition says.

use super::*;
use crate::model::allocation::Standing;

/// The shares of jobs with these priorities and sizes.
fn shares(config: Config, jobs: &[(u32, u64)]) -> Vec<u64> {
    let mut memory = FrameTable::new(config);
    let added: Vec<Job> = jobs.iter().map(|job| memory.add_job_with(job.0)).collect();
    for (&job, &(_, size)) in added.iter().zip(jobs) {
        let pages = add_pages(&mut memory, job, size);
        read_all(&mut memory, &pages);
    }
    added.iter().map(|&job| memory.view_of(job).frames).collect()
}

/// Runs `pages` through the job's own time, and returns the faults.
fn run(memory: &mut FrameTable, pages: impl IntoIterator<Item = Page>) -> usize {
    let mut faults = 0;
    for page in pages {
        let job = memory.job_of(page);
        faults += usize::from(read(memory, page).is_fault());
        memory.pass_time(job, memory.ledger.jobs[job.index()].own_time + 1);
        memory.review(0);
    }
    faults
}

fn looping(pages: &[Page], references: usize) -> impl Iterator<Item = Page> {
    pages.iter().copied().cycle().take(references)
}

#[test]
fn sixty_two_frames_for_sizes_10_and_127_give_4_and_57() {
    assert_eq!(shares(config(62, "fifo", "proportional"), &[(1, 10), (1, 127)]), [4, 57]);
}

#[test]
fn a_minimum_comes_off_the_other_shares() {
    let config = Config { min_frames: 8, ..config(62, "fifo", "proportional") };
    assert_eq!(shares(config, &[(1, 10), (1, 127), (1, 0)]), [8, 46, 8]);
}

#[test]
fn shares_are_equal_or_follow_priorities() {
    let jobs = [(1, 30), (2, 10), (7, 10)];
    assert_eq!(shares(config(100, "fifo", "equal"), &jobs), [33, 33, 33]);
    assert_eq!(shares(config(100, "fifo", "priority"), &jobs), [10, 20, 70]);
    assert_eq!(shares(config(60, "fifo", "priority:size=on"), &jobs), [15, 10, 35]);
}

#[test]
fn a_proportional_share_falls_when_pages_are_unmapped() {
    let mut memory = FrameTable::new(config(40, "fifo", "proportional"));
    let jobs = [memory.add_job(), memory.add_job()];
    let pages = jobs.map(|job| add_pages(&mut memory, job, 30));
    read_all(&mut memory, &pages.concat());
    pages[0][..20].iter().for_each(|&page| memory.discard(page));
    memory.review(0);
    assert_eq!(jobs.map(|job| memory.view_of(job).frames), [10, 30]);
}

#[test]
fn a_job_whose_minimum_does_not_fit_waits_until_another_leaves() {
    for allocation in allocation::ALLOCATIONS {
        let mut memory =
            FrameTable::new(Config { min_frames: 4, ..config(10, "fifo", allocation.name) });
        let jobs = [memory.add_job(), memory.add_job(), memory.add_job()];
        assert_eq!(memory.view_of(jobs[2]).standing, Standing::Waiting, "{}", allocation.name);
        memory.remove_job(jobs[0]);
        assert!(memory.is_running(jobs[2]), "{}", allocation.name);
    }
}

#[test]
fn the_working_set_is_the_pages_of_the_last_ten_references() {
    let string = [2, 6, 1, 5, 7, 7, 7, 7, 5, 1, 6, 2, 3, 4, 1, 2, 3, 4, 4, 4, 3, 4, 3, 4, 4, 4];
    let mut memory = FrameTable::new(config(100, "fifo", "working-set:delta=10"));
    let job = memory.add_job();
    let pages = add_pages(&mut memory, job, 8);
    for (part, set) in [(&string[..10], &[1, 2, 5, 6, 7][..]), (&string[10..], &[3, 4])] {
        run(&mut memory, part.iter().map(|&at| pages[at]));
        let resident: Vec<_> = (0..8).filter(|&at| memory.frame_of(pages[at]).is_some()).collect();
        assert_eq!((&resident[..], memory.view_of(job).frames), (set, set.len() as u64));
    }
}

#[test]
fn a_live_working_set_keeps_the_watched_pages_that_are_used() {
    let allocation =
        allocation::Spec::parse("working-set:delta=10ms", Clock::Microseconds).unwrap();
    let mut memory = FrameTable::new(Config { allocation, ..config(100, "fifo", "global") });
    let job = memory.add_job();
    let pages = add_pages(&mut memory, job, 3);
    read_all(&mut memory, &pages);
    memory.pass_time(job, 6000);
    assert_eq!(memory.drain_cleared_bits().collect::<Vec<_>>(), pages);
    read_all(&mut memory, &pages[1..]);
    memory.pass_time(job, 12_000);
    assert_eq!(orders(&mut memory), [Order::Evict { page: pages[0], dirty: false }]);
}

#[test]
fn a_job_that_does_not_fit_is_swapped_out_and_gets_its_turn() {
    for name in ["working-set:turn=500", "pff:turn=500"] {
        let mut memory = FrameTable::new(config(100, "fifo", name));
        let jobs = [memory.add_job(), memory.add_job()];
        let pages = jobs.map(|job| add_pages(&mut memory, job, 60));
        run(&mut memory, [&pages[0][..], &pages[1][..41]].concat());
        let standing =
            |memory: &FrameTable| jobs.map(|job| (memory.is_running(job), memory.held_by(job)));
        memory.review(499);
        assert_eq!(standing(&memory), [(true, 60), (false, 0)], "{name}");

        memory.set_eager(jobs[1], false);
        memory.review(500);
        assert!(memory.is_running(jobs[0]), "{name}: a sleeper displaced it");
        memory.set_eager(jobs[1], true);
        memory.review(500);
        run(&mut memory, pages[1].clone());
        assert_eq!(standing(&memory), [(false, 0), (true, 60)], "{name}");

        memory.remove_job(jobs[1]);
        assert!(memory.is_running(jobs[0]) && memory.view_of(jobs[0]).suspensions == 1, "{name}");
    }
}

#[test]
fn the_job_of_lowest_priority_is_suspended() {
    let mut memory = FrameTable::new(config(100, "fifo", "working-set"));
    let jobs = [memory.add_job_with(1), memory.add_job_with(2)];
    let pages = jobs.map(|job| add_pages(&mut memory, job, 60));
    run(&mut memory, pages.concat());
    assert_eq!(jobs.map(|job| memory.is_running(job)), [false, true]);
}

#[test]
fn pff_follows_a_loop_that_grows_and_shrinks() {
    let mut memory = FrameTable::new(config(1000, "fifo", "pff"));
    let job = memory.add_job();
    let pages = add_pages(&mut memory, job, 400);
    for size in [100, 400, 50] {
        run(&mut memory, looping(&pages[..size], 600_000));
        let faults = run(&mut memory, looping(&pages[..size], 200_000));
        let share = memory.view_of(job).frames as usize;
        assert!(share.abs_diff(size) <= size / 8 && faults < 200, "{size}: {share}, {faults}");
    }
}

#[test]
fn knee_finds_the_sizes_of_unequal_loops() {
    let mut memory = FrameTable::new(config(100, "fifo", "knee"));
    let jobs = [memory.add_job(), memory.add_job(), memory.add_job()];
    let pages = [(0, 70), (1, 20), (2, 500)].map(|(at, n)| add_pages(&mut memory, jobs[at], n));
    let mut faults = [0; 3];
    for _ in 0..10 {
        faults = [0, 1, 2].map(|at| run(&mut memory, looping(&pages[at], 3500)));
    }
    assert_eq!(faults, [0, 0, 3500]);
}

#[test]
fn what_a_limited_job_cannot_use_goes_to_the_others() {
    for allocation in ["global", "equal", "proportional", "priority", "knee"] {
        let mut memory = FrameTable::new(config(60, "lru", allocation));
        let jobs = [memory.add_job(), memory.add_job()];
        let [limited, free] = jobs.map(|job| add_pages(&mut memory, job, 50));
        read_all(&mut memory, &limited);
        memory.set_max_frames(jobs[0], Some(10));
        read_all(&mut memory, &free);
        assert_eq!(read_all(&mut memory, &limited), 50, "{allocation}");
        assert_eq!(read_all(&mut memory, &limited[40..]), 0, "{allocation}");
        assert_eq!(read_all(&mut memory, &free), 0, "{allocation}");
        assert_eq!(jobs.map(|job| memory.held_by(job)), [10, 50], "{allocation}");
    }
}

#[test]
fn a_limit_reserves_nothing_under_global_replacement() {
    let mut memory = FrameTable::new(config(60, "lru", "global"));
    let jobs = [memory.add_job(), memory.add_job()];
    memory.set_max_frames(jobs[0], Some(10));
    let pages = jobs.map(|job| add_pages(&mut memory, job, 60));
    read_all(&mut memory, &pages.concat());
    assert_eq!(jobs.map(|job| memory.held_by(job)), [0, 60]);
}
