//! The store: the file, or a region's device, that holds the bytes of evicted pages.

mod device;
mod encrypted;
#[cfg(feature = "cli")]
pub(crate) mod swap;

pub(crate) use device::{Device, FileDevice};
pub(crate) use encrypted::Encrypted;

/// Where the backing file lies. `/tmp` would not do, since it is often held in memory.
pub(crate) const DEFAULT_DIRECTORY: &str = "/var/tmp";
