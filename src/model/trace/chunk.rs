//! A stretch of a trace: its references, and the events between them.

use crate::model::page::{Access, Job, Label, Page};

/// One reference, in four bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Touch(u32);

impl Touch {
    /// Stands in for a reference whose page has no number yet.
    pub(super) const UNKNOWN: Self = Self(u32::MAX);

    #[inline]
    pub fn new(page: Page, access: Access) -> Self {
        debug_assert!(page.index() < 1 << 31);
        Self((page.index() as u32) << 1 | u32::from(access == Access::Write))
    }

    /// The same page, also written if `access` says so. [`Self::UNKNOWN`] stays as it is.
    #[inline]
    pub(super) fn and(self, access: Access) -> Self {
        Self(self.0 | u32::from(access == Access::Write))
    }

    #[inline]
    pub fn page(self) -> Page {
        Page::new((self.0 >> 1) as usize)
    }

    #[inline]
    pub fn access(self) -> Access {
        if self.0 & 1 == 1 { Access::Write } else { Access::Read }
    }
}

/// What happens besides references. Only a recorded run has more than `NewPage`.
///
/// A reader numbers pages as the frame table does: 0, 1, 2, …, but first the number that was
/// discarded last.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    NewPage {
        page: Page,
        job: Job,
        label: Label,
    },
    /// A new page that is a copy of `from`, which processes have shared since a fork.
    Inherited {
        page: Page,
        job: Job,
        label: Label,
        from: Page,
    },
    /// A write that is no new reference.
    Dirtied(Page),
    /// The page is loaded without a fault, and may not be evicted.
    Wire(Page, Access),
    /// A forced grant: the page is wired so that an instruction can complete.
    Grant(Page),
    Unwire(Page),
    Discard(Page),
    Tick,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Chunk {
    pub references: Vec<Touch>,
    /// Each with the number of the chunk's references that come before it.
    pub events: Vec<(usize, Event)>,
}

impl Chunk {
    #[inline]
    pub(super) fn push_event(&mut self, event: Event) {
        self.events.push((self.references.len(), event));
    }

    pub(super) fn len(&self) -> usize {
        self.references.len() + self.events.len()
    }

    /// `None` unless all that happens is that the first job gets pages, each at its first reference.
    pub fn labels_of_new_pages(&self) -> Option<impl Iterator<Item = Label>> {
        let label = |&(at, event): &(usize, Event)| match event {
            Event::NewPage { page, job, label } if job.index() == 0 => {
                self.references.get(at).is_some_and(|touch| touch.page() == page).then_some(label)
            }
            _ => None,
        };
        let labels = self.events.iter().map(label);
        labels.clone().all(|label| label.is_some()).then(|| labels.flatten())
    }

    /// Everything in order: runs of references, each but the last followed by an event.
    pub fn runs(&self) -> impl Iterator<Item = (&[Touch], Option<Event>)> {
        let ends = self.events.iter().map(|&(position, event)| (position, Some(event)));
        ends.chain([(self.references.len(), None)]).scan(0, |start, (end, event)| {
            Some((&self.references[std::mem::replace(start, end)..end], event))
        })
    }
}
