//! Observers of what the page machine does. Each hears of its [events](crate::vm::Event), and
//! changes nothing.

mod job;
mod journal;
mod latency;
mod series;

pub(crate) use job::{Details, Figures, JobStats, Sample};
pub(crate) use journal::{Journal, Listener};
