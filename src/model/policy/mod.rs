//! Which page goes: the [`Policy`] trait, and one file per policy.

mod batch;
pub(crate) mod catalog;
mod collections;
mod definition;
pub(crate) mod exec;
mod frames;
mod narrative;
mod parameters;
mod ranked;
#[cfg(test)]
mod tests;
mod ticker;

mod adaptive;
mod aging;
mod arc;
mod car;
mod clock;
mod clock_pro;
mod dg;
mod eelru;
mod enhanced_clock;
mod far;
mod fifo;
mod fwf;
mod lfu;
mod lifo;
mod linux;
mod lirs;
mod lru;
mod lru_k;
mod marking;
mod mfu;
mod mglru;
mod min;
mod mq;
mod mru;
mod nfu;
mod nru;
mod online_min;
mod random;
mod s3fifo;
mod segmented_fifo;
mod sieve;
mod slru;
mod two_queues;
mod ws;
mod wsclock;

use std::fmt::Display;
use std::str::FromStr;
use std::sync::Arc;

pub(crate) use batch::{Batch, Tally};
pub(crate) use collections::List;
pub use definition::Definition;
pub use frames::Frames;
pub(crate) use narrative::Narrative;
pub(crate) use parameters::Parameters;
pub use parameters::PolicyError;
pub(crate) use ranked::Rule;

use super::page::{Frame, Label, Page, Reference};

/// The table of names, by family.
const BUILT_IN: &[(&str, &[Definition])] = &[
    ("The classics", &[fifo::FIFO, lifo::LIFO, lru::LRU, mru::MRU, lfu::LFU, mfu::MFU, fwf::FWF]),
    ("Randomised", &[random::RANDOM, marking::MARKING, online_min::ONLINE_MIN]),
    (
        "Virtual memory in the textbooks",
        &[
            clock::CLOCK,
            enhanced_clock::ENHANCED_CLOCK,
            nru::NRU,
            segmented_fifo::SEGMENTED_FIFO,
            aging::AGING,
            nfu::NFU,
            wsclock::WSCLOCK,
            ws::WS,
        ],
    ),
    ("Knowing the program", &[far::FAR, dg::DG, min::MIN]),
    (
        "Recency and frequency",
        &[
            arc::ARC,
            two_queues::TWO_QUEUES,
            lirs::LIRS,
            s3fifo::S3FIFO,
            sieve::SIEVE,
            lru_k::LRU_K,
            slru::SLRU,
            mq::MQ,
            eelru::EELRU,
        ],
    ),
    (
        "For large programs",
        &[car::CAR, clock_pro::CLOCK_PRO, linux::LINUX, mglru::MGLRU, adaptive::ADAPTIVE],
    ),
];

/// What a policy must see to decide as its definition says. A live run pays for no more.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Needs {
    /// The policy hears only of faults.
    Faults,
    /// The first reference to a page after the policy has cleared its reference bit.
    ReferenceBits,
    /// Every reference, in order.
    EveryReference,
    /// Every reference, with the time of the page's next use.
    Future,
}

/// A page replacement policy.
///
/// A fault is told as [`miss`](Self::miss), then [`evict`](Self::evict) for as long as memory is
/// full, then [`load`](Self::load). In a live run the capacity can change between any two calls,
/// and `evict` is also called with no fault, to give frames back.
pub trait Policy: Send {
    /// What this policy must see.
    fn needs(&self) -> Needs;

    /// A page was put into `frame`. Its reference bit is set.
    fn load(&mut self, frames: &mut Frames, frame: Frame, reference: Reference);

    /// The page in `frame` was used. Its reference bit is set.
    fn hit(&mut self, _frames: &mut Frames, _frame: Frame, _reference: Reference) {}

    /// A live run saw a write to the clean page in `frame` that is no new reference, since it
    /// follows a read of the same page.
    fn dirtied(&mut self, _frames: &mut Frames, _frame: Frame) {}

    /// A page that is not in memory was used; nothing has been evicted for it yet.
    fn miss(&mut self, _frames: &mut Frames, _reference: Reference) {}

    /// Chooses a victim and forgets its frame. At least one frame is in use.
    fn evict(&mut self, frames: &mut Frames) -> Frame;

    /// The page in `frame` leaves without being chosen, as when it is unmapped.
    fn remove(&mut self, frames: &mut Frames, frame: Frame);

    /// `page`, which is in no frame, has ceased to exist. Its number will name another page.
    fn forget(&mut self, _page: Page) {}

    /// Whether to evict again although there is room now.
    fn keeps_evicting(&self) -> bool {
        false
    }

    /// Whether [`keeps_evicting`](Self::keeps_evicting) is to be asked after every reference, so
    /// that the policy can give up frames that no fault needs.
    fn frees_frames(&self) -> bool {
        false
    }

    /// Appends to `victims` up to `count` frames that will probably be evicted next. It is only a
    /// hint, which lets a live run unmap pages in batches; it changes no count of faults.
    fn upcoming(&self, _count: usize, _victims: &mut Vec<Frame>) {}

    /// Whether a live run should call [`tick`](Self::tick) on a timer.
    fn wants_ticks(&self) -> bool {
        false
    }

    /// The timer's period has passed.
    fn tick(&mut self, _frames: &mut Frames) {}

    /// A new page has appeared, which a trace or an address space calls `label`.
    fn introduce(&mut self, _page: Page, _label: u64) {}

    /// The frame under the hand, for `sim --steps`.
    fn hand(&self) -> Option<Frame> {
        None
    }

    /// What the policy knows of `frame`, such as its bit or its count, for `sim --steps`.
    fn describe(&self, _frames: &Frames, _frame: Frame) -> Option<String> {
        None
    }

    /// `page` will be used soon, and if it is resident it is in `frame`. A simulation goes faster
    /// if what the policy knows of them is brought into the processor's cache now.
    #[doc(hidden)]
    fn prefetch(&self, _page: Page, _frame: Frame) {}

    /// Each policy has its own copy of this, in which its calls are inlined.
    #[doc(hidden)]
    fn take_batch(&mut self, frames: &mut Frames, batch: Batch<'_>) -> Tally {
        batch.run(self, frames)
    }
}

/// The edges of an access graph.
pub(crate) type Edges = Arc<[(Label, Label)]>;

/// What a policy is built from.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Setup {
    /// The seed for any random choice.
    pub seed: u64,
    /// Whether there is a timer to call [`Policy::tick`].
    pub(crate) has_timer: bool,
    /// The graph that [`Spec::graph_source`] asked for.
    pub(crate) graph: Option<Edges>,
    pub(crate) parameters: Parameters,
}

impl Setup {
    /// The value of `key`, as in `name:key=value`, if the user gave one. The policy must have
    /// declared the key with [`Definition::taking`].
    ///
    /// # Errors
    /// If the value is no `T`.
    pub fn parameter<T>(&self, key: &str) -> Result<Option<T>, PolicyError>
    where
        T: FromStr<Err: Display>,
    {
        let parse = |text: &str| {
            text.parse().map_err(|cause| PolicyError(format!("cannot use {key}={text}: {cause}")))
        };
        self.parameters.get(key).map(parse).transpose()
    }
}

/// Where the driver finds a policy's access graph.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum GraphSource {
    File(std::path::PathBuf),
    /// The successive pairs of the trace itself.
    Trace,
}
