//! Reference bits: how the pager learns that a resident page was used.

mod trap;

pub(crate) use trap::Window;

use crate::policy::Needs;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Kind {
    /// See faults only
    None,
    /// Hide pages, so that the next touch is a soft fault; exact, on any kernel
    Trap,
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
        match self.kind {
            Kind::None => "none",
            Kind::Trap => "trap",
        }
    }

    /// Whether pages are hidden to see their next touch.
    pub fn hides(self) -> bool {
        self.kind == Kind::Trap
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
        (self.sees() < needs.min(Needs::EveryReference)).then(|| match (self.kind, self.window) {
            (Kind::Trap, window) => format!(
                "a window of {} pages hides the order of references within it",
                window.unwrap_or(0)
            ),
            (Kind::None, _) => {
                "the policy needs references, and the sampler `none` sees only faults".into()
            }
        })
    }
}
