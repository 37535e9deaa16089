//! Sampling: which references to resident pages a run gets to see, and by what means.

use std::collections::VecDeque;

use crate::model::page::Page;
use crate::model::policy::Needs;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
pub(crate) enum Kind {
    /// See faults only
    None,
    /// Hide pages, so that the next touch is a soft fault; exact, on any kernel
    Trap,
    /// Read the kernel's idle-page bitmap at each --interval; approximate, needs root
    Idle,
    /// Read the kernel's soft-dirty bits at each --interval; approximate, sees writes only
    SoftDirty,
    /// Write-protect the pages again at each --interval; approximate, sees writes only, on any kernel
    Written,
    /// Take pages that came back soon after their eviction to be in use; approximate, costs nothing
    Inferred,
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::None => "none",
            Self::Trap => "trap",
            Self::Idle => "idle",
            Self::SoftDirty => "soft-dirty",
            Self::Written => "written",
            Self::Inferred => "inferred",
        }
    }
}

/// How references are sampled in one run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Sampling {
    pub kind: Kind,
    /// How many pages `trap` leaves visible to a thread. Without a window it hides only those
    /// whose bit is cleared.
    pub window: Option<usize>,
}

impl Sampling {
    /// Where the user has not chosen, the cheapest that gives the policy all it needs.
    pub fn choose(needs: Needs, kind: Option<Kind>, window: Option<usize>) -> Self {
        let kind = kind.unwrap_or(if needs == Needs::Faults && window.is_none() {
            Kind::None
        } else {
            Kind::Trap
        });
        let window =
            window.or((needs >= Needs::EveryReference).then_some(1)).filter(|_| kind == Kind::Trap);
        Self { kind, window }
    }

    pub fn name(self) -> &'static str {
        self.kind.name()
    }

    /// Whether it works on a timer.
    pub fn is_timed(self) -> bool {
        matches!(self.kind, Kind::Idle | Kind::SoftDirty | Kind::Written)
    }

    /// Whether pages are hidden to see their next touch.
    pub fn hides(self) -> bool {
        self.kind == Kind::Trap
    }

    /// Whether reference bits are inferred from refaults.
    pub fn infers(self) -> bool {
        self.kind == Kind::Inferred
    }

    /// Whether written pages are write-protected again at each tick, to see their next write.
    pub fn protects_again(self) -> bool {
        self.kind == Kind::Written
    }

    /// Whether no use of a resident page is seen.
    pub fn sees_only_faults(self) -> bool {
        self.kind == Kind::None
    }

    /// The most that a policy can need and still be served exactly.
    pub fn sees(self) -> Needs {
        match (self.kind, self.window) {
            (Kind::Trap, Some(1)) => Needs::EveryReference,
            (Kind::Trap, _) => Needs::ReferenceBits,
            _ => Needs::Faults,
        }
    }

    /// Why a policy's count is not exact under this sampling, if it is not.
    pub fn shortfall(self, needs: Needs) -> Option<String> {
        let falls_short = self.is_timed() || self.sees() < needs.min(Needs::EveryReference);
        falls_short.then(|| match self.kind {
            Kind::Trap if self.window.is_none() => {
                "the policy clears a page's bit as it loads it, and the page is hidden only at the \
                 next fault; --window 1 is exact"
                    .into()
            }
            Kind::Trap => format!(
                "a window of {} pages hides the order of references within it",
                self.window.unwrap_or(0)
            ),
            Kind::None => {
                "the policy needs references, and the sampler `none` sees only faults".into()
            }
            Kind::Inferred => {
                "the sampler `inferred` guesses reference bits from the pages that come back soon"
                    .into()
            }
            Kind::Idle => {
                "the sampler `idle` is approximate: it sees one use of a page in each interval"
                    .into()
            }
            Kind::SoftDirty | Kind::Written => format!(
                "the sampler `{}` is approximate: it sees one write to a page in each interval, \
                 and cannot see reads",
                self.name()
            ),
        })
    }
}

/// The few pages that one thread can touch without being seen, under the sampler `trap`.
#[derive(Debug, Default)]
pub(crate) struct Window(VecDeque<Page>);

impl Window {
    /// `page` becomes visible. Returns the one that must be hidden for it.
    pub fn enter(&mut self, page: Page, size: usize) -> Option<Page> {
        self.0.push_back(page);
        // A page that was evicted while in the window can be in it twice.
        if self.0.len() > size { self.0.pop_front().filter(|&oldest| oldest != page) } else { None }
    }

    pub fn contains(&self, page: Page) -> bool {
        self.0.contains(&page)
    }

    /// Returns the pages to hide.
    pub fn close(&mut self) -> impl Iterator<Item = Page> {
        self.0.drain(..)
    }
}
