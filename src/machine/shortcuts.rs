//! The ways in which a run trades exact counts for fewer trips.

use super::sampling::Sampling;
use crate::model::prefetch::{Delivery, Spec};

/// How much of a hurry the user is in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Haste {
    /// The counts are to be the simulator's.
    #[default]
    None,
    ReadAhead,
    Fast,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Shortcuts {
    /// Whether a prefetcher's pages are mapped at once, so that their first use goes unseen.
    pub maps_fetched: bool,
    /// Whether the prefetcher hears of soft faults too, and brings back hidden and pooled pages.
    pub returns_in_runs: bool,
    /// Whether a page that is read may be mapped writable, in a space that writes most of those.
    pub guesses_writes: bool,
}

impl Shortcuts {
    /// A window has to see every use, and so allows none.
    pub fn choose(haste: Haste, prefetch: &Spec, sampling: Sampling) -> Self {
        let (is_allowed, delivery) = (sampling.window.is_none(), prefetch.delivery());
        let maps_fetched = is_allowed
            && (delivery == Delivery::Mapped
                || delivery == Delivery::Either && haste == Haste::Fast);
        Self {
            maps_fetched,
            returns_in_runs: maps_fetched && haste == Haste::Fast && delivery == Delivery::Mapped,
            // A tape tells which pages will be written.
            guesses_writes: is_allowed && haste > Haste::None && !prefetch.needs_tape(),
        }
    }
}
