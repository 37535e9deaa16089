//! A kernel's page tables and a store, in which a page is the number in its first eight bytes.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::sync::{Mutex, MutexGuard};

use crate::machine::address::PAGE_SIZE;
use crate::machine::address::{Address, PAGE, Span};
use crate::machine::backing::{Backing, Location, Slot, Writeback};
use crate::machine::space::{AddressSpace, SpaceError, Unmap, Unmapped};

pub fn value_of(page: &[u8]) -> u64 {
    u64::from_ne_bytes(page[..8].try_into().unwrap())
}

fn fill(page: &mut [u8], value: u64) {
    page[..8].copy_from_slice(&value.to_ne_bytes());
}

#[derive(Clone, Copy, Debug)]
pub struct Pte {
    pub value: u64,
    pub is_protected: bool,
    /// A device may write to it at any time, so it cannot be moved.
    pub is_held: bool,
}

#[derive(Default)]
pub struct PageTables {
    pub present: BTreeMap<Address, Pte>,
    /// The pages that show a shared object, each with its address there.
    pub views: BTreeMap<Address, Address>,
    /// Those of them that are mapped, and whether they are protected.
    pub shared: BTreeMap<Address, bool>,
    pub guards: BTreeSet<Address>,
    pub poisoned: BTreeSet<Address>,
    /// Whether it can go on without a page, as a region can.
    pub can_poison: bool,
    pub is_agent_gone: bool,
    pub woken: Vec<Span>,
}

#[derive(Default)]
pub struct FakeSpace(Mutex<PageTables>);

impl FakeSpace {
    pub fn tables(&self) -> MutexGuard<'_, PageTables> {
        self.0.lock().unwrap()
    }
}

impl AddressSpace for FakeSpace {
    fn map(&self, start: Address, bytes: &[u8], is_protected: bool) -> Result<usize, SpaceError> {
        let mut tables = self.tables();
        for (nth, page) in bytes.chunks(*PAGE_SIZE).enumerate() {
            let address = start + nth as u64 * *PAGE;
            assert!(!tables.guards.contains(&address), "a copy has replaced a guard");
            let old = tables
                .present
                .insert(address, Pte { value: value_of(page), is_protected, is_held: false });
            assert!(old.is_none(), "{address:?} was mapped twice");
        }
        Ok(bytes.len())
    }

    fn map_shared(&self, address: Address, protected: bool) -> Result<(), SpaceError> {
        let mut tables = self.tables();
        assert!(tables.views.contains_key(&address), "{address:?} is not shared");
        *tables.shared.entry(address).or_insert(protected) &= protected;
        Ok(())
    }

    fn protect(&self, span: Span, protected: bool) -> Result<(), SpaceError> {
        self.tables()
            .present
            .range_mut(span.start..span.end)
            .for_each(|it| it.1.is_protected = protected);
        Ok(())
    }

    fn unmap(&self, pages: &mut [Unmap]) -> Result<(), SpaceError> {
        let mut tables = self.tables();
        // If its agent cannot unmap a shared page, the hole that is punched does.
        pages.iter().for_each(|page| _ = tables.shared.remove(&page.address));
        if tables.is_agent_gone {
            return Err(SpaceError::AgentGone(nix::unistd::Pid::from_raw(1)));
        }
        assert!(pages.is_sorted_by_key(|page| page.address));
        for page in pages {
            if tables.views.contains_key(&page.address) {
                page.outcome = Some(Unmapped::Gone);
                continue;
            }
            let pte = *tables.present.get(&page.address).expect("only mapped pages are unmapped");
            // Only a dirty page is moved, and only a move is refused.
            if pte.is_held && page.is_dirty {
                page.outcome = Some(Unmapped::Refused);
                continue;
            }
            tables.present.remove(&page.address);
            page.bytes.iter_mut().for_each(|bytes| fill(bytes, pte.value));
            page.outcome = Some(Unmapped::Gone);
        }
        Ok(())
    }

    fn read(&self, address: Address, bytes: &mut [u8]) -> Result<(), SpaceError> {
        fill(bytes, self.tables().present[&address].value);
        Ok(())
    }

    fn poison(&self, span: Span, cause: &io::Error) -> Result<(), SpaceError> {
        let mut tables = self.tables();
        tables.poisoned.insert(span.start);
        if tables.can_poison { Ok(()) } else { Err(SpaceError::Lost(cause.to_string())) }
    }

    fn wake(&self, span: Span) {
        self.tables().woken.push(span);
    }
}

#[derive(Default)]
pub struct Disk {
    /// Pages are found by their address, as a region's are, and not by a slot.
    pub is_by_address: bool,
    pub is_slow: bool,
    pub is_failing: bool,
    pub by_address: BTreeMap<Address, u64>,
    /// A value and its number of users.
    pub slots: BTreeMap<Slot, (u64, u32)>,
}

#[derive(Default)]
pub struct FakeBacking(Mutex<Disk>);

impl FakeBacking {
    pub fn disk(&self) -> MutexGuard<'_, Disk> {
        self.0.lock().unwrap()
    }
}

impl Disk {
    pub fn value_at(&self, Location { address, slot }: Location) -> u64 {
        match slot {
            Some(slot) => self.slots[&slot].0,
            None => self.by_address.get(&address).copied().unwrap_or(0),
        }
    }

    fn needs_no_read(&self, page: Location) -> bool {
        !self.is_by_address && page.slot.is_none()
    }

    fn free(&mut self, slot: Slot) {
        match self.slots.get_mut(&slot).expect("a slot is freed once") {
            (_, 1) => _ = self.slots.remove(&slot),
            (_, users) => *users -= 1,
        }
    }
}

impl Backing for FakeBacking {
    fn read(&self, pages: &[Location], bytes: &mut [u8], may_block: bool) -> io::Result<bool> {
        let disk = self.disk();
        if disk.is_slow && !may_block {
            return Ok(false);
        }
        if disk.is_failing && !matches!(pages, &[only] if disk.needs_no_read(only)) {
            return Err(io::Error::other("a bad sector"));
        }
        bytes
            .chunks_mut(*PAGE_SIZE)
            .zip(pages)
            .for_each(|(to, &page)| fill(to, disk.value_at(page)));
        Ok(true)
    }

    fn write(&self, pages: &mut [Writeback], may_block: bool) -> io::Result<bool> {
        let mut disk = self.disk();
        if disk.is_slow && !may_block {
            return Ok(false);
        }
        for Writeback { location, bytes } in pages {
            // A failed write spoils what was there.
            let value = if disk.is_failing { u64::MAX } else { value_of(bytes) };
            if disk.is_by_address {
                disk.by_address.insert(location.address, value);
                continue;
            }
            location.slot.into_iter().for_each(|old| disk.free(old));
            // The lowest, so that one that is freed too early soon holds another page.
            let unused = (0..).map(Slot::new).find(|slot| !disk.slots.contains_key(slot)).unwrap();
            disk.slots.insert(*location.slot.insert(unused), (value, 1));
        }
        if disk.is_failing { Err(io::ErrorKind::StorageFull.into()) } else { Ok(true) }
    }

    fn can_read_late(&self, page: Location, _: bool) -> bool {
        self.disk().needs_no_read(page)
    }

    fn is_cached(&self, _: Location) -> bool {
        !self.disk().is_slow
    }

    fn clusters_writes(&self) -> bool {
        !self.disk().is_by_address
    }

    fn share(&self, slot: Slot) {
        self.disk().slots.get_mut(&slot).unwrap().1 += 1;
    }

    fn free(&self, slot: Slot) {
        self.disk().free(slot);
    }
}
