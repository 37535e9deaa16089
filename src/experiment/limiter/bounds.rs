//! Bounds the faults that LRU or MIN would have if they saw every reference, from what a window
//! shows.

use rustc_hash::FxHashSet;

use crate::linux::pager::Settings;
use crate::model::distance::{LruStack, OnlineMin};
use crate::model::page::Page;
use crate::model::sample::window_bounds;
use crate::model::trace::Event;

pub(super) struct Bounds {
    counter: Counter,
    /// The least and the most faults.
    faults: [u64; 2],
    /// Each takes a frame from the policy.
    wired: FxHashSet<Page>,
    holds: bool,
}

enum Counter {
    Lru {
        stack: LruStack,
        sizes: [usize; 2],
    },
    /// The smaller size leaves a frame for the page that glibc always has wired.
    Min([OnlineMin; 2]),
}

impl Bounds {
    /// `None` if there is no window, or no bound is proved for this policy.
    pub fn new(settings: &Settings) -> Option<Self> {
        let (config, window) = (&settings.memory, settings.sampling.window?);
        let sizes = window_bounds(&config.policy, config.frames as u64, window as u64)?;
        let sizes = sizes.map(|frames| frames as usize);
        let counter = match config.policy.needs_future() {
            true => Counter::Min([sizes[0], sizes[1] - 1].map(OnlineMin::new)),
            false => Counter::Lru { stack: LruStack::default(), sizes },
        };
        (config.free_pool == 0 && config.prefetch.is_none()).then(|| Self {
            counter,
            faults: [0; 2],
            wired: FxHashSet::default(),
            holds: true,
        })
    }

    /// Whether the page is missing at each of the two sizes.
    fn touch(&mut self, page: Page) -> [bool; 2] {
        match &mut self.counter {
            Counter::Lru { stack, sizes: [large, small] } => {
                let distance = stack.reference(page).unwrap_or(usize::MAX);
                [distance > *large, distance > small.saturating_sub(self.wired.len())]
            }
            Counter::Min(both) => both.each_mut().map(|min| {
                let before = min.faults();
                min.reference(page);
                min.faults() > before
            }),
        }
    }

    pub fn reference(&mut self, page: Page) {
        let [low, high] = self.touch(page).map(u64::from);
        self.faults = [self.faults[0] + low, self.faults[1] + high];
    }

    pub fn note(&mut self, event: Event) {
        match (event, &mut self.counter) {
            (Event::Discard(page), Counter::Lru { stack, .. }) => stack.discard(page),
            (Event::Discard(page), Counter::Min(both)) => {
                both.iter_mut().for_each(|min| min.discard(page));
            }
            (Event::Wire(page, _), _) => _ = self.touch(page),
            // Which pages a child has without a fault depends on the size.
            (Event::Inherited { .. }, _) => self.holds = false,
            _ => {}
        }
        match event {
            Event::Wire(page, _) | Event::Grant(page) => _ = self.wired.insert(page),
            Event::Unwire(page) | Event::Discard(page) => _ = self.wired.remove(&page),
            _ => {}
        }
        self.holds &= self.wired.len() <= 1 || matches!(self.counter, Counter::Lru { .. });
    }

    /// MIN's bounds are of a whole run only.
    pub fn restart(&mut self) {
        self.faults = [0; 2];
        self.holds &= matches!(self.counter, Counter::Lru { .. });
    }

    pub fn finish(self) -> Option<[u64; 2]> {
        self.holds.then_some(self.faults)
    }
}
