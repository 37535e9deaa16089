//! Makes reference strings: models of programs, and the worst cases of policies.

mod adversary;
mod walk;

use std::io::Write;

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Dice;
use rustc_hash::FxHashMap;

pub use adversary::Adversary;
pub use walk::Walk;

use super::PolicyFailure;
use super::page::{Access, Job, Label, Page};
use super::trace::{Event, MAX_PAGES, Writer};

/// Pages are numbered from 0.
pub enum Pattern {
    /// One pass over the pages, which dwells on each if the string is longer.
    Sequential {
        pages: u64,
    },
    Loop {
        pages: u64,
    },
    Uniform {
        pages: u64,
    },
    Zipf(rand_distr::Zipf<f64>),
    /// Uniform within `size` neighbouring pages, which move after every `stay` references.
    Localities {
        pages: u64,
        size: u64,
        stay: u64,
    },
    Walk(Walk),
    Adversary(Box<Adversary>),
    /// All frames but one go to pages with high counts; then two new pages take turns.
    BadForLfu {
        frames: u64,
    },
    /// All frames but one go to pages that never return; then two new pages take turns.
    BadForLifo {
        frames: u64,
    },
    /// A loop that just fits, in which one page is replaced now and then.
    BadForRandom {
        frames: u64,
    },
}

/// `random` needs k rounds on average to evict the page that left the loop. Four times as many
/// leave it little chance to be cut short.
const ROUNDS_PER_FRAME: u64 = 4;

pub struct Generator {
    pattern: Pattern,
    length: u64,
    /// The share of references that write.
    writes: f64,
    /// Whether a page that is drawn twice in a row is drawn again.
    avoids_repeats: bool,
    latest: Option<Label>,
    step: u64,
    locality: u64,
    page_dice: Dice,
    /// A separate generator, so that the share of writes does not change the pages.
    access_dice: Dice,
}

impl Generator {
    pub fn new(pattern: Pattern, length: u64, writes: f64, seed: u64) -> Self {
        // The stream must also differ from that of a policy with the same seed.
        let mut page_dice = Dice::seed_from_u64(seed);
        page_dice.long_jump();
        let mut access_dice = page_dice.clone();
        access_dice.jump();
        Self {
            pattern,
            length,
            writes,
            avoids_repeats: false,
            latest: None,
            step: 0,
            locality: 0,
            page_dice,
            access_dice,
        }
    }

    /// The pattern must be one that draws its pages, and has a fair chance to draw another.
    pub fn without_repeats(self) -> Self {
        Self { avoids_repeats: true, ..self }
    }

    fn page(&mut self, access: Access) -> Result<Label, PolicyFailure> {
        let (step, dice) = (self.step, &mut self.page_dice);
        Ok(match self.pattern {
            Pattern::Sequential { pages } => {
                (u128::from(step) * u128::from(pages) / u128::from(self.length.max(pages))) as u64
            }
            Pattern::Loop { pages } => step % pages,
            Pattern::Uniform { pages } => dice.random_range(0..pages),
            Pattern::Zipf(ranks) => dice.sample(ranks) as u64 - 1,
            Pattern::Localities { pages, size, stay } => {
                if step.is_multiple_of(stay) {
                    self.locality = dice.random_range(0..=pages - size);
                }
                self.locality + dice.random_range(0..size)
            }
            Pattern::Walk(ref mut walk) => walk.step(dice),
            Pattern::Adversary(ref mut adversary) => adversary.ask(access)?,
            Pattern::BadForLfu { frames } => {
                then_take_turns(step, frames - 1, self.length / (frames + 1) + 1)
            }
            Pattern::BadForLifo { frames } => then_take_turns(step, frames - 1, 1),
            Pattern::BadForRandom { frames } => match (step / frames, step % frames) {
                (round, 0) if round > 0 => frames + (round - 1) / (ROUNDS_PER_FRAME * frames),
                (_, page) => page,
            },
        })
    }

    /// An id a line, as `3` or `3:w`. `words` names the pages that are no numbers.
    pub fn write_text(
        self,
        words: &FxHashMap<Label, String>,
        sink: &mut dyn Write,
    ) -> anyhow::Result<()> {
        for reference in self {
            let (label, access) = reference?;
            let end = if access == Access::Write { ":w\n" } else { "\n" };
            match words.get(&label) {
                Some(word) => write!(sink, "{word}{end}")?,
                None => write!(sink, "{label}{end}")?,
            }
        }
        Ok(())
    }

    pub fn write_native(self, name: &str, sink: &mut dyn Write) -> anyhow::Result<()> {
        let mut writer = Writer::new(sink, None)?;
        writer.new_job(name)?;
        let mut pages = FxHashMap::default();
        for reference in self {
            let (label, access) = reference?;
            let fresh = Page::new(pages.len());
            let page = *pages.entry(label).or_insert(fresh);
            anyhow::ensure!(pages.len() <= MAX_PAGES, "a trace has at most {MAX_PAGES} pages");
            if page == fresh {
                writer.event(Event::NewPage { page, job: Job::new(0), label })?;
            }
            writer.reference(page, access)?;
        }
        Ok(writer.finish()?)
    }
}

/// Some rounds over the first `idle` pages, and then the next two in turn.
fn then_take_turns(step: u64, idle: u64, rounds: u64) -> Label {
    step.checked_sub(idle * rounds).map_or(step % idle, |turn| idle + turn % 2)
}

impl Iterator for Generator {
    type Item = Result<(Label, Access), PolicyFailure>;

    fn next(&mut self) -> Option<Self::Item> {
        (self.step < self.length).then(|| {
            let is_write = self.access_dice.random_bool(self.writes);
            let access = if is_write { Access::Write } else { Access::Read };
            let mut page = self.page(access)?;
            while self.avoids_repeats && self.latest == Some(page) {
                page = self.page(access)?;
            }
            self.latest = Some(page);
            self.step += 1;
            Ok((page, access))
        })
    }
}
