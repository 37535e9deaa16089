//! The frames as a policy sees them: which page is where, and its two bits.

use super::narrative::Narrative;
use crate::model::page::{Access, Frame, Page, prefetch};

#[derive(Clone, Copy, Debug)]
struct Entry {
    page: Page,
    referenced: bool,
    dirty: bool,
    is_filled: bool,
    is_watched: bool,
}

/// The frames that a policy manages, with the bits that hardware would keep for them.
#[derive(Debug, Default)]
pub struct Frames {
    entries: Vec<Entry>,
    /// The frame vacated last is filled first, so a new page takes its victim's place.
    vacant: Vec<Frame>,
    capacity: usize,
    /// The pages whose bit was cleared, if a sampler wants to know.
    cleared: Option<Vec<Page>>,
    /// The page whose bit was cleared as it was loaded. It joins `cleared` at the next such load.
    arriving: Option<Page>,
    /// The frames that the policy wants written back.
    cleaned: Vec<Frame>,
    /// Only for `sim --steps`.
    narrative: Option<Box<Narrative>>,
}

impl Frames {
    /// How many frames the policy may fill.
    #[inline]
    pub fn capacity(&self) -> usize {
        self.capacity
    }

    /// How many frames hold a page.
    #[inline]
    pub fn in_use(&self) -> usize {
        self.entries.len() - self.vacant.len()
    }

    /// The page in `frame`.
    #[inline]
    pub fn page(&self, frame: Frame) -> Page {
        self.entries[frame.index()].page
    }

    /// Whether the page was used since its bit was last cleared.
    #[inline]
    pub fn is_referenced(&self, frame: Frame) -> bool {
        self.entries[frame.index()].referenced
    }

    /// Whether evicting the page costs a write-back.
    #[inline]
    pub fn is_dirty(&self, frame: Frame) -> bool {
        self.entries[frame.index()].dirty
    }

    /// Clears the reference bit, and returns what it was.
    #[inline]
    pub fn clear_referenced(&mut self, frame: Frame) -> bool {
        let entry = &mut self.entries[frame.index()];
        let was_set = std::mem::take(&mut entry.referenced);
        if was_set && let Some(cleared) = &mut self.cleared {
            cleared.push(entry.page);
        }
        was_set
    }

    /// Asks to hear of the page's next use, as if its bit were cleared, but leaves the bit alone.
    pub(super) fn watch(&mut self, frame: Frame) {
        let entry = &mut self.entries[frame.index()];
        entry.is_watched = true;
        if let Some(cleared) = &mut self.cleared {
            cleared.push(entry.page);
        }
    }

    pub(super) fn is_watched(&self, frame: Frame) -> bool {
        self.entries[frame.index()].is_watched
    }

    /// Returns whether the page was watched.
    #[inline]
    pub(super) fn stop_watching(&mut self, frame: Frame) -> bool {
        std::mem::take(&mut self.entries[frame.index()].is_watched)
    }

    /// Clears the bit of the page that was just loaded. A sampler learns of that only at the next
    /// fault, since it cannot hide a page that the program is waiting for.
    #[inline]
    pub(super) fn clear_on_load(&mut self, frame: Frame) {
        let entry = &mut self.entries[frame.index()];
        entry.referenced = false;
        if let Some(cleared) = &mut self.cleared {
            cleared.extend(self.arriving.replace(entry.page).filter(|&page| page != entry.page));
        }
    }

    /// Has the dirty page written back, while it stays. Only [`Policy::evict`](super::Policy::evict)
    /// may ask for that.
    pub(super) fn clean(&mut self, frame: Frame) {
        self.set_dirty(frame, false);
        self.cleaned.push(frame);
    }

    #[inline]
    pub(crate) fn next_cleaned(&mut self) -> Option<Frame> {
        self.cleaned.pop()
    }

    /// The reference bit and the dirty bit, as in `10`.
    pub(super) fn both_bits(&self, frame: Frame) -> String {
        format!("{}{}", u8::from(self.is_referenced(frame)), u8::from(self.is_dirty(frame)))
    }

    /// Returns `victim`. If anyone wants to know, `reason` completes the sentence "This page goes
    /// because …".
    #[inline]
    pub(super) fn explained<T: Into<String>>(
        &mut self,
        victim: Frame,
        reason: impl FnOnce(&Narrative) -> T,
    ) -> Frame {
        if let Some(narrative) = &mut self.narrative {
            let reason = reason(narrative).into();
            narrative.note_reason(self.entries[victim.index()].page, reason);
        }
        victim
    }

    /// The column of the table of steps that shows the trace's `nth` reference, counted from 1.
    pub(super) fn time_of(&self, nth: u64) -> i64 {
        self.narrative.as_ref().map_or(nth as i64, |narrative| narrative.time_of(nth).0)
    }

    /// The narrative, which begins at the first call. The first references are `preloaded` ones.
    pub(crate) fn narrative(&mut self, preloaded: u64) -> &mut Narrative {
        self.narrative.get_or_insert_with(|| Box::new(Narrative::new(preloaded)))
    }

    pub(crate) fn new(capacity: usize, log_cleared_bits: bool) -> Self {
        Self { capacity, cleared: log_cleared_bits.then(Vec::new), ..Self::default() }
    }

    #[inline]
    pub(crate) fn set_capacity(&mut self, capacity: usize) {
        self.capacity = capacity;
    }

    #[inline]
    pub(crate) fn fill(&mut self, page: Page, dirty: bool) -> Frame {
        let entry = Entry { page, referenced: true, dirty, is_filled: true, is_watched: false };
        let frame = self.vacant.pop().unwrap_or_else(|| {
            self.entries.push(entry);
            Frame::new(self.entries.len() - 1)
        });
        self.entries[frame.index()] = entry;
        if let Some(narrative) = &mut self.narrative {
            narrative.note_load(frame);
        }
        frame
    }

    #[inline]
    pub(crate) fn vacate(&mut self, frame: Frame) {
        let was_filled = std::mem::take(&mut self.entries[frame.index()].is_filled);
        assert!(was_filled, "the policy chose a frame that holds no page");
        self.vacant.push(frame);
    }

    #[inline]
    pub(super) fn prefetch(&self, frame: Frame) {
        prefetch(&self.entries, frame.index());
    }

    /// Prefetches the entry of the likeliest next victim into the processor's cache.
    #[inline]
    pub(super) fn expect(&self, frame: Option<Frame>) {
        frame.inspect(|&frame| self.prefetch(frame));
    }

    #[inline]
    pub(crate) fn touch(&mut self, frame: Frame, access: Access) {
        let entry = &mut self.entries[frame.index()];
        entry.referenced = true;
        if access == Access::Write {
            entry.dirty = true;
        }
    }

    pub(crate) fn set_dirty(&mut self, frame: Frame, dirty: bool) {
        self.entries[frame.index()].dirty = dirty;
    }

    pub(crate) fn drain_cleared(&mut self) -> impl Iterator<Item = Page> {
        self.cleared.iter_mut().flat_map(|pages| pages.drain(..))
    }
}
