//! The backing of a pool: each region's pages lie in its own file or store, at their offsets.

use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, PoisonError, RwLock};

use crate::linux::store::Device;
use crate::machine::address::Address;
use crate::machine::backing::{Backing, Location, Writeback};

#[derive(Clone)]
struct Extent {
    device: Arc<dyn Device>,
    /// The bytes that the device has. The rest of the last page is zeros.
    length: u64,
}

/// The device of each region, by the region's start. No run of pages spans two regions.
#[derive(Default)]
pub(super) struct Devices(RwLock<BTreeMap<Address, Extent>>);

impl Devices {
    pub fn add(&self, start: Address, length: u64, device: Arc<dyn Device>) {
        self.0
            .write()
            .unwrap_or_else(PoisonError::into_inner)
            .insert(start, Extent { device, length });
    }

    pub fn remove(&self, start: Address) {
        self.0.write().unwrap_or_else(PoisonError::into_inner).remove(&start);
    }

    /// The device that has `address`, the offset there, and how many bytes follow.
    fn find(&self, address: Address) -> (Arc<dyn Device>, u64, usize) {
        let all = self.0.read().unwrap_or_else(PoisonError::into_inner);
        let (&start, extent) =
            all.range(..=address).next_back().expect("the page lies in a region");
        let offset = address - start;
        (Arc::clone(&extent.device), offset, extent.length.saturating_sub(offset) as usize)
    }

    fn read_run(&self, start: Address, bytes: &mut [u8], may_block: bool) -> io::Result<bool> {
        let (device, offset, rest) = self.find(start);
        let (wanted, beyond) = bytes.split_at_mut(rest.min(bytes.len()));
        beyond.fill(0);
        device.read(offset, wanted, may_block).map_err(|cause| {
            let length = wanted.len();
            io::Error::other(format!(
                "cannot load {length} bytes at offset {offset} of a region: {cause}"
            ))
        })
    }
}

impl Backing for Devices {
    fn read(&self, pages: &[Location], bytes: &mut [u8], may_block: bool) -> io::Result<bool> {
        let (size, mut rest) = (bytes.len() / pages.len(), bytes);
        for run in pages.chunk_by(|a, b| a.address + size as u64 == b.address) {
            let bytes = rest.split_off_mut(..run.len() * size).expect("each page has its bytes");
            if !self.read_run(run[0].address, bytes, may_block)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn write(&self, pages: &mut [Writeback], may_block: bool) -> io::Result<bool> {
        let (device, offset, mut rest) = self.find(pages[0].location.address);
        if !may_block && !device.is_cached() {
            return Ok(false);
        }
        let parts = pages.iter().map(|page| {
            let part = &page.bytes[..rest.min(page.bytes.len())];
            rest -= part.len();
            part
        });
        device.write(offset, &Vec::from_iter(parts)).map(|()| true)
    }

    fn is_cached(&self, page: Location) -> bool {
        self.find(page.address).0.is_cached()
    }

    fn clusters_writes(&self) -> bool {
        false
    }
}
