//! Sequential, looping, uniform and Zipf access to whole pages.

use std::thread;
use std::time::Instant;

use anyhow::ensure;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::pages::{Pages, Share};
use crate::up_to;

#[derive(clap::Args)]
pub struct Common {
    /// How many pages there are
    #[arg(long, default_value_t = 4096, value_parser = up_to(1 << 32))]
    pages: usize,
    /// Write each page that is touched; the default is to read it
    #[arg(long)]
    write: bool,
    /// First fill the pages with data
    #[arg(long)]
    fill: bool,
    /// Split the pages among this many threads
    #[arg(long, default_value_t = 1, value_parser = up_to(4096))]
    threads: usize,
    /// Print the time per touch, leaving out --fill and --warmup
    #[arg(long)]
    time: bool,
}

#[derive(clap::Args)]
pub struct Passes {
    /// How many passes to make; a pass is as many touches as there are pages
    #[arg(long, default_value_t = 4, value_parser = up_to(1 << 30))]
    passes: usize,
    /// Passes to make before those
    #[arg(long, default_value_t = 0, value_name = "PASSES")]
    warmup: u32,
}

#[derive(clap::Args)]
pub struct Loop {
    #[command(flatten)]
    common: Common,
    #[command(flatten)]
    passes: Passes,
    /// Pages from one touch to the next, wrapping round; a negative stride goes down
    #[arg(long, default_value_t = 1, allow_negative_numbers = true)]
    stride: i64,
    /// Visit the pages in a fixed order that has no stride
    #[arg(long, conflicts_with = "stride")]
    shuffle: bool,
    /// Visit each quarter of the pages in a new order at each pass
    #[arg(long, conflicts_with_all = ["stride", "shuffle"])]
    reshuffle: bool,
}

#[derive(clap::Args)]
pub struct Random {
    #[command(flatten)]
    common: Common,
    #[command(flatten)]
    passes: Passes,
    /// The seed of the random choices
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

#[derive(clap::Args)]
pub struct Zipf {
    #[command(flatten)]
    random: Random,
    /// The n-th page is touched in proportion to 1/n^EXPONENT
    #[arg(long, default_value_t = 1.0)]
    exponent: f64,
}

impl Common {
    pub fn sequential(self) -> anyhow::Result<String> {
        let passes = Passes { passes: 1, warmup: 0 };
        Loop { common: self, passes, stride: 1, shuffle: false, reshuffle: false }.run()
    }

    /// `order` gives the endless string of one share, as indices into it.
    fn walk<Order: Iterator<Item = usize> + Send>(
        &self,
        passes: &Passes,
        order: impl Fn(&Share) -> anyhow::Result<Order>,
    ) -> anyhow::Result<String> {
        ensure!(self.threads <= self.pages, "each thread needs a page; give more --pages");
        let mut pages = Pages::new(self.pages)?;
        let mut walkers = Vec::new();
        for share in pages.shares(self.threads) {
            walkers.push((order(&share)?, share));
        }
        if self.fill {
            walkers = in_parallel(walkers, |(_, share)| share.fill())?;
        }
        let make_passes = |walkers, passes: usize| {
            in_parallel(walkers, |(order, share): &mut (Order, Share)| {
                order.take(passes * share.len()).try_for_each(|page| share.touch(page, self.write))
            })
        };
        if passes.warmup > 0 {
            walkers = make_passes(walkers, passes.warmup as usize)?;
        }
        let start = Instant::now();
        make_passes(walkers, passes.passes)?;
        let touches = passes.passes * self.pages;
        let mut line = format!("{touches} touches of {} pages", self.pages);
        if self.time {
            line += &format!(", {:.1} ns each", start.elapsed().as_nanos() as f64 / touches as f64);
        }
        Ok(line)
    }
}

/// Each item moves to the stack of its thread, and the first to the caller's. So a single thread
/// touches no paged memory but its pages.
fn in_parallel<T: Send>(
    items: Vec<T>,
    work: impl Fn(&mut T) -> anyhow::Result<()> + Sync,
) -> anyhow::Result<Vec<T>> {
    let work = &|mut item| work(&mut item).map(|()| item);
    let mut items = items.into_iter();
    let first = items.next();
    thread::scope(|scope| {
        let others: Vec<_> = items.map(|item| scope.spawn(move || work(item))).collect();
        let others = others.into_iter().map(|other| other.join().expect("a touch does not panic"));
        first.map(work).into_iter().chain(others).collect()
    })
}

impl Loop {
    pub fn run(self) -> anyhow::Result<String> {
        self.common.walk(&self.passes, |share| {
            let length = share.len();
            let step = self.stride.rem_euclid(length as i64) as usize;
            // A stride that shares a factor with the length comes back early: move on by one then.
            let (mut lap_start, mut next, mut pass) = (0, 0, 0);
            let laps = greatest_common_divisor(length, step);
            Ok(std::iter::repeat_with(move || {
                let page = next;
                next = (next + step) % length;
                if next == lap_start {
                    lap_start = (lap_start + 1) % laps;
                    next = lap_start;
                }
                pass += usize::from(page == 0);
                match (self.shuffle, self.reshuffle) {
                    (true, _) => shuffled(page, length),
                    (_, true) => reshuffled(page, length, pass),
                    _ => page,
                }
            }))
        })
    }
}

/// A permutation of `0..length` that needs no table: each step permutes the next power of two,
/// and steps are repeated until the result is in range.
fn shuffled(mut index: usize, length: usize) -> usize {
    let range = length.next_power_of_two();
    loop {
        for odd in [0x9e37_79b9, 0x85eb_ca6b, 0xc2b2_ae35] {
            index = index.wrapping_mul(odd).wrapping_add(1) & (range - 1);
            index ^= index >> (range.ilog2() / 2 + 1);
        }
        if index < length {
            return index;
        }
    }
}

/// A page comes back after three quarters of the others at the soonest.
fn reshuffled(index: usize, length: usize, pass: usize) -> usize {
    let start = index - index % length.div_ceil(4);
    let length = length.div_ceil(4).min(length - start);
    start + shuffled((shuffled(index - start, length) + pass) % length, length)
}

fn greatest_common_divisor(a: usize, b: usize) -> usize {
    if b == 0 { a } else { greatest_common_divisor(b, a % b) }
}

impl Random {
    fn generator(&self, share: &Share) -> Xoshiro256PlusPlus {
        Xoshiro256PlusPlus::seed_from_u64(self.seed ^ (share.first as u64) << 32)
    }

    pub fn uniform(self) -> anyhow::Result<String> {
        self.common.walk(&self.passes, |share| {
            Ok(self.generator(share).sample_iter(rand::distr::Uniform::new(0, share.len())?))
        })
    }
}

impl Zipf {
    pub fn run(self) -> anyhow::Result<String> {
        ensure!((0.0..=100.0).contains(&self.exponent), "give an --exponent from 0 to 100");
        self.random.common.walk(&self.random.passes, |share| {
            let length = share.len();
            let ranks = rand_distr::Zipf::new(length as f64, self.exponent)?;
            let ranks = self.random.generator(share).sample_iter(ranks);
            Ok(ranks.map(move |rank| (rank as usize).min(length) - 1))
        })
    }
}
