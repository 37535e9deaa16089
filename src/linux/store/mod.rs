//! The store: the file, or a region's device, that holds the bytes of evicted pages.

mod device;
mod encrypted;
mod error;
mod slots;
mod swap;
#[cfg(test)]
mod tests;
mod zswap;

pub(crate) use device::{Device, FileDevice};
pub(crate) use encrypted::Encrypted;
pub(crate) use swap::{DEFAULT_DIRECTORY, StoreOptions, Swap};
pub(crate) use zswap::{Codec, Compression, Savings};
