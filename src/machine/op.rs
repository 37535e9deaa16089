//! What the machine has planned, to be carried out with no lock held and then committed.
//!
//! An operation owns its pages, which are busy until the commit. It reaches the world only through
//! [`AddressSpace`] and [`Backing`].

use std::io;
use std::sync::Arc;

use bytes::BytesMut;

use super::address::{Address, Span};
use super::backing::{Backing, Location, Slot, Writeback};
use super::space::{AddressSpace, SpaceError, SpaceId, Unmap};
use super::{Aligned, Completion, Fault, Holder};
use crate::model::page::{Access, Job, Page};

/// Who waits for an operation.
#[derive(Clone, Copy)]
pub(super) enum Client {
    Thread(Fault),
    Caller(Completion),
}

/// A page to bring in. If it is mapped for a write, it counts as dirty.
#[derive(Clone, Copy)]
pub(super) struct Wanted {
    pub address: Address,
    pub access: Access,
}

impl Wanted {
    pub fn new(address: Address, access: Access) -> Self {
        Self { address, access }
    }
}

/// What is to come in beside the page that was asked for.
#[derive(Default)]
pub(super) struct Ahead {
    /// Resident pages that the policy is to take as new loads.
    pub renewals: Vec<Address>,
    /// Resident pages that are to leave.
    pub retirements: Vec<Address>,
    /// In this order, each takes a frame unless it has one by then.
    pub wanted: Vec<Wanted>,
    /// Whether that happens before the page that was asked for takes its own.
    pub comes_first: bool,
    /// Whether a prefetcher wants them, and not advice.
    pub is_guess: bool,
}

/// The pages that come in together.
pub(super) struct Load {
    pub space: SpaceId,
    /// The pages whose bytes are read, in the order of their addresses. After those may come some
    /// whose bytes the pager has kept.
    pub pages: Vec<Incoming>,
    /// The bytes of those pages, in the same order.
    pub bytes: Aligned,
    pub origin: Origin,
    /// The page that was asked for. The others are read ahead.
    pub demanded: Option<Page>,
    pub ahead: Ahead,
    /// Whether the others stay hidden, so that their first use is seen.
    pub hides_ahead: bool,
    pub client: Client,
    /// Who pins the page that was asked for.
    pub holder: Option<Holder>,
}

impl Load {
    pub fn of_nothing(fault: Fault) -> Self {
        let (pages, bytes, demanded, ahead, hides_ahead, holder) = Default::default();
        let (space, client, origin) = (fault.space, Client::Thread(fault), Origin::Read);
        Self { space, pages, bytes, origin, demanded, ahead, hides_ahead, client, holder }
    }
}

/// Where a load's bytes come from. All but the first are for a single page.
pub(super) enum Origin {
    Read,
    /// They are read as the page is mapped.
    ReadLate,
    /// The buffer of a hidden page.
    Kept(BytesMut),
}

#[derive(Clone, Copy)]
pub(super) struct Incoming {
    pub page: Page,
    pub location: Location,
    pub access: Access,
    pub had_frame: bool,
    pub copy: Copying,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Copying {
    Skipped,
    Protected,
    Writable,
    /// The kernel had something there already.
    Refused,
}

pub(super) enum Work {
    Read(Load),
    Map(Load),
    /// The load's one page could not be read.
    Poison(Load, io::Error),
    Protect {
        pages: Vec<Page>,
        spans: Vec<Span>,
        protected: bool,
        client: Client,
    },
    /// Maps a shared page that has its frame into one more process, or makes it writable there.
    MapShared {
        page: Page,
        address: Address,
        protected: bool,
        client: Client,
    },
    /// Maps the page of zeros for a read.
    Zero {
        page: Page,
        address: Address,
        was_missing: bool,
        fault: Fault,
    },
    Unmap(Vec<Page>, Vec<Unmap>),
    Write(Vec<Page>, Vec<Writeback>),
    /// Sees whether pages that are to be written are in the backing already.
    Compare(Vec<Page>, Vec<Writeback>, Vec<Twin>),
    /// Writes back neighbouring pages that stay resident.
    Clean {
        pages: Vec<Page>,
        writes: Vec<Writeback>,
        source: Source,
        caller: Completion,
    },
}

/// The slot to which another page of the same account was saved.
pub(super) struct Twin {
    pub slot: Slot,
    pub is_equal: bool,
}

/// Where the pages to clean are.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Source {
    Hidden,
    Mapped,
    /// The kernel may be about to write to them, so they stay writable and dirty.
    Pinned,
}

pub(super) enum OpError {
    Space(SpaceError),
    Backing(io::Error),
}

pub(crate) struct Op {
    pub(super) space: SpaceId,
    pub(super) work: Work,
    pub(super) failure: Option<OpError>,
    pub(super) target: Arc<dyn AddressSpace>,
    pub(super) backing: Arc<dyn Backing>,
    pub(super) page_size: usize,
    pub job: Job,
    /// Whether no other thread could be held up if it waits for a device.
    pub may_block: bool,
    /// Whether it is meant to run beside the faults.
    pub is_background: bool,
}

impl Op {
    /// Whether it waits for the job's agent.
    pub fn is_trip(&self) -> bool {
        matches!(self.work, Work::Unmap(..))
    }

    /// How many bytes it moves in or out of the space.
    pub fn transfer(&self) -> usize {
        match &self.work {
            Work::Map(load) => load.bytes.len(),
            Work::Unmap(pages, _) => pages.len() * self.page_size,
            _ => 0,
        }
    }

    /// If the operation maps pages for a fault, returns that fault and the addresses that get a new
    /// frame.
    pub fn maps_for(&self) -> Option<(&Fault, impl Iterator<Item = Address>)> {
        let Work::Map(Load { client: Client::Thread(fault), pages, .. }) = &self.work else {
            return None;
        };
        // A shared page has another address in its object, and belongs to no one thread.
        let is_own = fault.space == self.space;
        let new =
            pages.iter().filter(move |it| is_own && !it.had_frame && it.copy != Copying::Skipped);
        Some((fault, new.map(|page| page.location.address)))
    }

    /// Returns false, with nothing done, if it would wait for a device and `may_block` is not set.
    pub fn run(&mut self, may_block: bool) -> bool {
        self.try_run(may_block).unwrap_or_else(|failure| {
            self.failure = Some(failure);
            true
        })
    }

    fn try_run(&mut self, may_block: bool) -> Result<bool, OpError> {
        let (target, backing, size) = (&*self.target, &*self.backing, self.page_size);
        let done = match &mut self.work {
            Work::Read(load) => {
                let locations = Vec::from_iter(load.pages.iter().map(|page| page.location));
                return backing
                    .read(&locations, &mut load.bytes, may_block)
                    .map_err(OpError::Backing);
            }
            Work::Write(_, writes) | Work::Clean { writes, source: Source::Hidden, .. } => {
                return backing.write(writes, may_block).map_err(OpError::Backing);
            }
            Work::Compare(_, writes, twins) => {
                let mut bytes = Aligned::new(size);
                for (write, twin) in writes.iter().zip(twins) {
                    let location = Location { slot: Some(twin.slot), ..write.location };
                    match backing.read(&[location], &mut bytes, may_block) {
                        Ok(false) => return Ok(false),
                        read => twin.is_equal = read.is_ok() && bytes[..] == write.bytes[..],
                    }
                }
                return Ok(true);
            }
            Work::Clean { writes, .. } if !may_block && !backing.is_cached(writes[0].location) => {
                return Ok(false);
            }
            Work::Clean { writes, source, .. } => {
                return clean(target, backing, writes, *source == Source::Mapped).map(|()| true);
            }
            Work::Map(Load { pages, origin: Origin::Kept(bytes), .. }) => {
                map(target, pages, bytes, size)
            }
            Work::Map(Load { pages, bytes, origin: Origin::ReadLate, .. }) => backing
                .read(&[pages[0].location], bytes, true)
                .map_err(|cause| SpaceError::Lost(cause.to_string()))
                .and_then(|_| map(target, pages, bytes, size)),
            Work::Map(load) => map(target, &mut load.pages, &load.bytes, size),
            Work::Poison(load, cause) => {
                target.poison(Span::covering(load.pages[0].location.address, size as u64), cause)
            }
            Work::Protect { spans, protected, .. } => {
                spans.iter().try_for_each(|&span| target.protect(span, *protected))
            }
            Work::MapShared { address, protected, .. } => target.map_shared(*address, *protected),
            Work::Zero { address, was_missing, .. } => {
                target.map_zero(*address).map(|it| *was_missing = it)
            }
            Work::Unmap(_, pages) => target.unmap(pages),
        };
        done.map(|()| true).map_err(OpError::Space)
    }
}

/// Neighbours that are alike go in with one call.
fn map(
    target: &dyn AddressSpace,
    pages: &mut [Incoming],
    bytes: &[u8],
    size: usize,
) -> Result<(), SpaceError> {
    let mut first = 0;
    while let Some(&Incoming { location, copy, .. }) = pages.get(first) {
        let continues = |&(nth, page): &(usize, &Incoming)| {
            (page.location.address, page.copy) == (location.address + (nth * size) as u64, copy)
        };
        let count = pages[first..].iter().enumerate().take_while(continues).count();
        let bytes = &bytes[first * size..][..count * size];
        let copied = match copy {
            Copying::Skipped => count,
            _ => target.map(location.address, bytes, copy == Copying::Protected)? / size,
        };
        first += copied;
        if copied < count {
            pages[first].copy = Copying::Refused;
            first += 1;
        }
    }
    Ok(())
}

fn clean(
    target: &dyn AddressSpace,
    backing: &dyn Backing,
    writes: &mut [Writeback],
    protects: bool,
) -> Result<(), OpError> {
    let length = writes.iter().map(|write| write.bytes.len() as u64).sum();
    let span = Span::covering(writes[0].location.address, length);
    if protects {
        target.protect(span, true).map_err(OpError::Space)?;
    }
    for write in writes.iter_mut() {
        target.read(write.location.address, &mut write.bytes).map_err(OpError::Space)?;
    }
    let written = backing.write(writes, true);
    if written.is_err() && protects {
        // A dirty page is writable, and a pin counts on that.
        target.protect(span, false).map_err(OpError::Space)?;
    }
    written.map(drop).map_err(OpError::Backing)
}
