//! Stack distances, and MIN without the future.
