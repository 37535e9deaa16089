//! A region faults as the textbook and the simulator say.

use std::process::Command;

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use upager::policy::{Definition, Frames, Needs, Policy};
use upager::region::Counts;
use upager::{Frame, Reference};

use super::*;

pub const LECTURE: &str = "7 0 1 2 0 3 0 4 2 3 0 3 2 1 2 0 1 7 0 1";
const BELADY: &str = "1 2 3 4 1 2 5 1 2 3 4 5";

/// The pages are dealt out to that many regions in turn.
pub fn walk(pool: &Pool, regions: usize, string: &str) -> Counts {
    let size = pool.page_size();
    let mut regions =
        Vec::from_iter((0..regions).map(|_| Region::anonymous(pool, 32 * size).unwrap()));
    for word in string.split_whitespace() {
        let (page, count): (usize, _) =
            (word.trim_end_matches(":w").parse().unwrap(), regions.len());
        let (region, at) = (&mut regions[page % count], page / count * size);
        if word.ends_with(":w") { sys::write(region, at, 1) } else { _ = sys::read(region, at) }
    }
    let counts = pool.counts().unwrap();
    let events = |counts: Counts| {
        [counts.faults, counts.evictions, counts.writebacks, counts.resident, counts.prefetches]
    };
    let parts = regions.iter().map(|region| events(region.counts().unwrap()));
    let sums = parts.fold([0; 5], |sums, part| std::array::from_fn(|at| sums[at] + part[at]));
    assert_eq!(sums, events(counts), "the regions' counts add up to the pool's");
    assert_eq!(counts.forced_grants, 0);
    counts
}

#[test]
fn a_prefetcher_fetches_what_it_does_in_the_simulator() {
    passes(|| {
        let string =
            String::from_iter((0..200).map(|step| format!("{} ", step * step % 7 + step % 24)));
        let pool = Pool::builder(8 * *PAGE).policy("fifo").prefetch("next:n=2").build().unwrap();
        let flags =
            ["sim", "-k", "8", "-p", "fifo", "--prefetch", "next:n=2", "--json", "-", "--refs"];
        let sim = Command::new(support::upager()).args(flags).arg(&string).output().unwrap();
        let simulated =
            &serde_json::from_slice::<serde_json::Value>(&sim.stdout).unwrap()["results"][0];
        let counts = walk(&pool, 1, &string);
        assert!(counts.prefetches > 20);
        assert_eq!(
            [counts.faults, counts.prefetches],
            ["faults", "pages_fetched"].map(|it| simulated[it].as_u64().unwrap())
        );
    });
}

#[test]
fn the_lecture_string_gives_the_textbook_counts_at_any_page_size_and_over_several_regions() {
    passes(|| {
        let string = LECTURE.replace('0', "0:w").replace('2', "2:w");
        for (size, regions) in [(*PAGE, 1), (*PAGE, 3), (64 << 10, 1), (2 << 20, 2)] {
            for (policy, faults, writebacks) in
                [("fifo", 15, 6), ("clock", 14, 5), ("lru", 12, 4), ("enhanced-clock", 12, 3)]
            {
                let pool = Pool::builder(3 * size).page_size(size).policy(policy).build().unwrap();
                let counts = walk(&pool, regions, &string);
                assert_eq!(
                    [counts.faults, counts.evictions, counts.writebacks, counts.peak_resident],
                    [faults, faults - 3, writebacks, 3],
                    "{policy}, pages of {size}"
                );
            }
        }
    });
}

#[test]
fn fifo_shows_beladys_anomaly() {
    passes(|| {
        let faults = [1, 2, 3, 4, 5].map(|frames| walk(&pool(frames, "fifo"), 1, BELADY).faults);
        assert_eq!(faults, [12, 12, 9, 10, 5]);
    });
}

/// One instruction faults on two pages in turn, just as one that needs both at once would.
#[test]
fn a_loop_that_alternates_between_two_pages_is_counted_truly() {
    passes(|| {
        for (policy, frames) in [("fifo", 1), ("lifo", 2), ("mru", 2)] {
            let string = format!("9 {}", "0 1 ".repeat(1000));
            assert_eq!(walk(&pool(frames, policy), 1, &string).faults, 2001, "{policy}");
        }
    });
}

#[test]
fn every_policy_faults_as_the_simulator_says() {
    passes(|| {
        let mut dice = Xoshiro256PlusPlus::seed_from_u64(1);
        let mut pages = Vec::from_iter((0..400).map(|_| dice.random_range(0..16)));
        // A region cannot see a page being used twice in a row.
        pages.dedup();
        let string: String =
            pages.iter().map(|page| format!("{page}{} ", ["", ":w"][page % 2])).collect();
        for policy in online_policies() {
            let policy = match policy {
                "nru" | "aging" => &format!("{policy}:tick=10"),
                // The simulator would give it the string's graph beforehand.
                "far" => continue,
                _ => policy,
            };
            let mut sim = Command::new(support::upager());
            sim.args(["sim", "-k", "8", "-p", policy, "--refs", &string, "--json", "-"]);
            let json: serde_json::Value =
                serde_json::from_slice(&Running::start(sim).finish().succeeded().stdout).unwrap();
            let simulated =
                ["faults", "writebacks"].map(|field| json["results"][0][field].as_u64().unwrap());
            let counts = walk(&pool(8, policy), 2, &string);
            assert_eq!([counts.faults, counts.writebacks], simulated, "{policy}");
        }
    });
}

/// LIFO, which panics at its thousandth victim.
#[derive(Default)]
struct Newest(Vec<Frame>, usize);

impl Policy for Newest {
    fn needs(&self) -> Needs {
        Needs::Faults
    }

    fn load(&mut self, _: &mut Frames, frame: Frame, _: Reference) {
        self.0.push(frame);
    }

    fn evict(&mut self, _: &mut Frames) -> Frame {
        self.1 += 1;
        assert!(self.1 < 1000);
        self.0.pop().unwrap()
    }

    fn remove(&mut self, _: &mut Frames, frame: Frame) {
        self.0.retain(|&other| other != frame);
    }
}

pub fn pool_with_own_policy(frames: usize) -> Pool {
    let definition = Definition::new("newest", "the last load", |_| Ok(Box::<Newest>::default()));
    Pool::builder(frames * *PAGE).custom_policy(definition).build().unwrap()
}

#[test]
fn a_users_own_policy_chooses_the_victims() {
    passes(|| {
        let faults = [pool_with_own_policy(3), pool(3, "lifo"), pool(3, "fifo")]
            .map(|pool| walk(&pool, 1, LECTURE).faults);
        assert_eq!(faults, [12, 12, 15]);
    });
}

#[test]
fn bad_settings_are_refused_with_their_remedy() {
    let builder = || Pool::builder(8 << 20);
    for (builder, remedy) in [
        (Pool::builder(8), "in bytes"),
        (builder().page_size(2048), "power of two from"),
        (builder().page_size(3 * *PAGE), "power of two"),
        (builder().page_size(4 << 20), "to 2097152"),
        (builder().policy("clok"), "did you mean \"clock\""),
        (builder().policy("min"), "needs the future"),
        (builder().policy("far:graph=edges"), "leave out graph="),
        (builder().window(0), "at least 1"),
    ] {
        let error = builder.build().unwrap_err();
        assert!(
            error.kind() == io::ErrorKind::InvalidInput && error.to_string().contains(remedy),
            "{error}"
        );
    }
}
