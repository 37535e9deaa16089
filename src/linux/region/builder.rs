//! A pool's settings.

use std::io;
use std::path::PathBuf;

use super::engine::Settings;
use super::{Pool, invalid};
use crate::linux::store::DEFAULT_DIRECTORY;
use crate::machine::address::PAGE_SIZE;
use crate::machine::sampling::Sampling;
use crate::model::policy::{Definition, GraphSource, Needs, Setup};
use crate::model::{Catalog, frames, prefetch};

const LARGEST_PAGE: usize = 2 << 20;

/// The settings of a [`Pool`]. [`Pool::builder`] makes one.
#[derive(Clone, Debug)]
#[must_use]
pub struct Builder {
    cap: usize,
    page_size: usize,
    policy: String,
    custom: Option<Definition>,
    prefetch: String,
    window: Option<usize>,
    seed: u64,
    directory: PathBuf,
    is_in_thread: bool,
}

impl Pool {
    /// Keeps at most `cap` bytes in memory, in pages of the kernel's size, under `fifo`.
    pub fn new(cap: usize) -> io::Result<Self> {
        Self::builder(cap).build()
    }

    /// Returns a builder, for other settings. `cap` is in bytes, rounded down to whole pages.
    pub fn builder(cap: usize) -> Builder {
        Builder::new(cap)
    }
}

impl Builder {
    fn new(cap: usize) -> Self {
        Self {
            cap,
            page_size: *PAGE_SIZE,
            policy: "fifo".into(),
            custom: None,
            prefetch: "none".into(),
            window: None,
            seed: 1,
            directory: DEFAULT_DIRECTORY.into(),
            is_in_thread: false,
        }
    }

    /// How many bytes are loaded and evicted as one: a power of two from the kernel's page size,
    /// the default, to 2 MiB.
    pub fn page_size(self, bytes: usize) -> Self {
        Self { page_size: bytes, ..self }
    }

    /// A policy as `upager policies` lists it, such as `"lru"` or `"clock:bits=2"`. The default is
    /// `"fifo"`, under which a page in memory costs nothing to touch.
    pub fn policy(self, name: &str) -> Self {
        Self { policy: name.into(), custom: None, ..self }
    }

    /// A policy of your own. It runs inside the pager, so it must touch no region and call no
    /// pool. If it panics, its pool fails and the others go on.
    pub fn custom_policy(self, definition: Definition) -> Self {
        Self { policy: definition.name.into(), custom: Some(definition), ..self }
    }

    /// A prefetcher as `--prefetch` takes it, such as `"stream"` or `"next:n=4"`. It stays within the
    /// region of the fault. The default is `"none"`.
    pub fn prefetch(self, name: &str) -> Self {
        Self { prefetch: name.into(), ..self }
    }

    /// For a policy that needs [every reference](Needs::EveryReference): how many pages a thread
    /// can move between unseen. Each move to another page stops it for about as long as a fault.
    /// The default of 1 is exact. Code that works on several pages at once, such as a copy or a
    /// merge, is far faster with room for them all.
    pub fn window(self, pages: usize) -> Self {
        Self { window: Some(pages), ..self }
    }

    /// The seed of a random policy; 1 by default.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Where anonymous regions keep their evicted pages. The default is `/var/tmp`, since `/tmp`
    /// is often memory.
    pub fn directory(self, path: impl Into<PathBuf>) -> Self {
        Self { directory: path.into(), ..self }
    }

    /// Has each fault served by the thread that takes it, in a handler of `SIGBUS`. That saves
    /// two context switches.
    ///
    /// A system call then fails with `EFAULT` unless its buffer is pinned, even with root. No thread
    /// that touches the pool's regions may block `SIGBUS`, and a handler that is installed later
    /// must pass on what is not its own. The policy and the store run on those threads' stacks.
    pub fn serve_in_thread(self) -> Self {
        Self { is_in_thread: true, ..self }
    }

    /// Makes the pool.
    ///
    /// # Errors
    /// [`InvalidInput`](io::ErrorKind::InvalidInput) for a bad setting, and
    /// [`Unsupported`](io::ErrorKind::Unsupported) where userfaultfd is too old or forbidden.
    pub fn build(self) -> io::Result<Pool> {
        let Self { cap, page_size, window, seed, .. } = self;
        if !page_size.is_power_of_two() || !(*PAGE_SIZE..=LARGEST_PAGE).contains(&page_size) {
            return invalid(format!(
                "a page size is a power of two from {} to {LARGEST_PAGE} bytes, and {page_size} is not",
                *PAGE_SIZE
            ));
        }
        if cap < page_size {
            return invalid(format!(
                "a cap of {cap} bytes holds no page of {page_size}; give the cap in bytes"
            ));
        }
        if window == Some(0) {
            return invalid("a window is at least 1 page");
        }
        let catalog = Catalog::with(self.custom.as_slice());
        let policy = catalog.parse(&self.policy).or_else(|error| invalid(error.to_string()))?;
        let setup = Setup { seed, has_timer: true, ..Setup::default() };
        let needs = policy.needs(&setup);
        if needs == Needs::Future {
            return invalid(format!(
                "{} needs the future, which a region does not know; choose another policy, and give hints",
                policy.name()
            ));
        }
        if let Some(GraphSource::File(_)) = policy.graph_source() {
            return invalid("a region's pages have no names for a graph to use; leave out graph=");
        }
        let prefetch = prefetch::Spec::parse(&self.prefetch, &catalog)
            .or_else(|error| invalid(error.to_string()))?;
        if prefetch.needs_tape() {
            return invalid(
                "`future` needs a recorded run, which a region does not have; give hints",
            );
        }
        // Frames are numbered in 32 bits, and no machine has as many.
        let frames = (cap / page_size).min(u32::MAX as usize);
        let settings = Settings {
            frames: frames::Config { prefetch, ..frames::Config::new(frames, policy, setup) },
            sampling: Sampling::choose(
                needs,
                None,
                window.filter(|_| needs >= Needs::EveryReference),
            ),
            page_size,
            is_in_thread: self.is_in_thread,
        };
        Pool::start(settings, self.directory)
    }
}
