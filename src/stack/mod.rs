//! Stack distances, and MIN's faults without the future.

mod online_min;

pub(crate) use online_min::OnlineMin;
