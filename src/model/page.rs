//! The names that every part shares: page, frame, job, access.

use serde::{Deserialize, Serialize};

/// The bytes of a page, in a trace or a result that does not say otherwise.
pub(crate) const USUAL_PAGE_SIZE: usize = 4096;

/// Whether a page holds nothing but zeros.
pub fn is_zero(bytes: &[u8]) -> bool {
    bytes.chunks(64).all(|chunk| chunk.iter().fold(0, |any, byte| any | byte) == 0)
}

macro_rules! dense_index {
    ($(#[$doc:meta])* $name:ident($int:ty)) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[derive(serde::Serialize, serde::Deserialize)]
        pub struct $name($int);

        impl $name {
            #[inline]
            pub(crate) fn new(index: usize) -> Self {
                Self(<$int>::try_from(index).expect(concat!("too many of ", stringify!($name))))
            }

            /// A small number, fit to index a `Vec`.
            #[inline]
            pub fn index(self) -> usize {
                self.0 as usize
            }
        }
    };
}
#[cfg(target_os = "linux")]
pub(crate) use dense_index;

dense_index! {
    /// A page. Pages are numbered from 0, and the number of an unmapped page is used again.
    Page(u32)
}

dense_index! {
    /// A place in memory that holds one page. Frames are numbered from 0.
    Frame(u32)
}

dense_index! {
    /// A command with all its descendants, or one trace among several.
    Job(u16)
}

/// What a reference does to its page.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Access {
    /// Leaves the page as it is.
    Read,
    /// Makes the page dirty.
    Write,
}

/// One use of a page.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reference {
    /// The page that is used.
    pub page: Page,
    /// Whether it is read or written.
    pub access: Access,
    /// When the page is used next, as a position in the string; [`Reference::NEVER`] if it is not,
    /// or if the policy did not ask for the future.
    pub next_use: u64,
}

impl Reference {
    /// The `next_use` of a page that is not used again.
    pub const NEVER: u64 = u64::MAX;

    #[inline]
    pub(crate) fn new(page: Page, access: Access) -> Self {
        Self { page, access, next_use: Self::NEVER }
    }
}

/// What the outside world calls a page: its number in a trace or an address space, or the hash
/// of a word. Only access graphs need it.
pub(crate) type Label = u64;

/// Where a page is, as the frame table sees it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum State {
    /// The number names no page.
    Unused,
    Untouched,
    Evicted,
    Resident,
    Pooled,
    KeptClean,
    KeptDirty,
}

impl State {
    pub fn kept(dirty: bool) -> Self {
        if dirty { Self::KeptDirty } else { Self::KeptClean }
    }

    pub fn holds_frame(self) -> bool {
        !matches!(self, Self::Unused | Self::Untouched | Self::Evicted)
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct PageEntry {
    /// Meaningful while the page is resident.
    pub frame: Frame,
    pub job: Job,
    pub state: State,
    pub wired: bool,
}

const _: () = assert!(size_of::<PageEntry>() == 8, "there is one for every page");

impl PageEntry {
    #[inline]
    pub fn untouched(job: Job) -> Self {
        Self { frame: Frame::new(0), job, state: State::Untouched, wired: false }
    }
}

/// Brings the item into the processor's cache, without waiting for it.
#[inline(always)]
pub(crate) fn prefetch<T>(items: &[T], index: usize) {
    // The index is clamped and not tested, since that branch would be as hard to predict as a
    // fault.
    let _item = items.len().checked_sub(1).map(|last| &items[index.min(last)]);
    #[cfg(target_arch = "x86_64")]
    _item.into_iter().for_each(safe_arch::prefetch_t0);
}
