//! Stack distances, knees, and MIN's faults without the future.
//!
//! A reference's distance is the fewest frames with which it is a hit. A first touch has none.

mod knees;
mod lru;
mod min;
mod online_min;
mod positions;
mod priority;
mod sequence;
#[cfg(test)]
mod tests;

pub use knees::{inner_knees, knee};
pub use lru::LruStack;
pub use min::min_distance_counts;
pub use online_min::OnlineMin;
pub use priority::PriorityStack;
