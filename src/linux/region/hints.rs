//! Hints and pins, by which a program tells the pager what it will do next.

use std::ops::{Bound, Deref, DerefMut, RangeBounds};
use std::{fmt, io};

use super::engine::Engine;
use super::{Pool, Region, invalid};
use crate::machine::Holder;
use crate::machine::address::{Address, Span};
use crate::model::page::Access;

/// A hint about some bytes. It changes what is in memory, and never what they read as.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Advice {
    /// Load them now, in large reads, as far as the cap allows.
    WillNeed,
    /// Evict the pages that lie wholly within them now, so that others can stay. Dirty pages are
    /// written, and pinned ones stay.
    DoneWith,
    /// They will be used in ascending order. From now on a fault in them also loads the pages that
    /// follow: 512 KiB or two pages, but at most an eighth of the cap. Pages just ahead of a run of
    /// writes count as dirty.
    Sequential,
    /// Takes back `Sequential`.
    Normal,
}

impl Region {
    /// Gives a hint about the bytes in `range`.
    ///
    /// # Panics
    /// If the range is out of bounds, as slicing does.
    pub fn advise(&self, range: impl RangeBounds<usize>, advice: Advice) {
        self.pool.advise(&self[bounds(&range)], advice);
    }

    /// Loads the bytes in `range`, and keeps them in memory while the guard lives.
    ///
    /// Without root, the kernel cannot wait for a page: a system call fails with `EFAULT` unless
    /// its buffer is pinned. A failed load is an error here, and raises no signal.
    ///
    /// ```
    /// # use std::io::{Read, Write};
    /// # let mut region = upager::Region::anonymous(&upager::region::Pool::new(1 << 16)?, 1 << 20)?;
    /// # let (mut input, mut output) = (std::fs::File::open("/dev/zero")?, std::io::sink());
    /// input.read_exact(&mut region.pin_mut(..10_000)?)?;
    /// output.write_all(&region.pin(..10_000)?)?;
    /// # Ok::<(), std::io::Error>(())
    /// ```
    ///
    /// # Errors
    /// [`QuotaExceeded`](io::ErrorKind::QuotaExceeded) if the pool's pins would add up to more than
    /// its cap.
    ///
    /// # Panics
    /// If the range is out of bounds, as slicing does.
    pub fn pin(&self, range: impl RangeBounds<usize>) -> io::Result<Pinned<'_, &[u8]>> {
        self.pool.pin(&self[bounds(&range)])
    }

    /// The same as [`pin`](Self::pin), for writing. The pages count as dirty.
    pub fn pin_mut(&mut self, range: impl RangeBounds<usize>) -> io::Result<Pinned<'_, &mut [u8]>> {
        self.pool.pin_mut(&mut self.mapping[bounds(&range)])
    }
}

fn bounds(range: &impl RangeBounds<usize>) -> (Bound<usize>, Bound<usize>) {
    (range.start_bound().cloned(), range.end_bound().cloned())
}

/// Hints by slice, for threads that each hold a part of a region and a clone of its pool.
impl Pool {
    /// As [`Region::advise`]. It does nothing for bytes that lie in none of this pool's regions.
    pub fn advise(&self, bytes: &[u8], advice: Advice) {
        // If the pool has failed, the next touch or flush says so.
        _ = self.follow(place(bytes), advice);
    }

    fn follow(&self, (start, length): (Address, u64), advice: Advice) -> io::Result<()> {
        let span = self.with(|engine| match advice {
            Advice::WillNeed => {
                engine.pages_around(start, length).map(|it| engine.part_that_fits(it))
            }
            Advice::DoneWith => engine.pages_within(start, length),
            Advice::Sequential | Advice::Normal => engine.pages_around(start, length),
        })?;
        let mut rest = span.filter(|_| length > 0).unwrap_or_default();
        // A step at a time, so that faults are served meanwhile.
        while !rest.is_empty() {
            rest.start = self.with(|Engine { machine, space, .. }| match advice {
                Advice::WillNeed => machine.prefetch(*space, rest),
                Advice::DoneWith => machine.page_out(*space, rest),
                Advice::Sequential | Advice::Normal => {
                    machine.set_sequential(*space, rest, advice == Advice::Sequential);
                    rest.end
                }
            })?;
        }
        Ok(())
    }

    /// As [`Region::pin`]. It is an error if `bytes` lie in none of this pool's regions.
    pub fn pin<'a>(&'a self, bytes: &'a [u8]) -> io::Result<Pinned<'a, &'a [u8]>> {
        Ok(Pinned { pool: self, guard: self.guard(bytes, Access::Read)?, bytes })
    }

    /// As [`Region::pin_mut`]. It is an error if `bytes` lie in none of this pool's regions.
    pub fn pin_mut<'a>(&'a self, bytes: &'a mut [u8]) -> io::Result<Pinned<'a, &'a mut [u8]>> {
        Ok(Pinned { pool: self, guard: self.guard(bytes, Access::Write)?, bytes })
    }

    /// Pins all of `bytes`, or none of them.
    fn guard(&self, bytes: &[u8], access: Access) -> io::Result<Option<(u64, Span)>> {
        let (start, length) = place(bytes);
        let guard = self.with(|engine| match engine.pages_around(start, length) {
            _ if length == 0 => Ok(None),
            Some(span) => engine.add_guard(span).map(|number| Some((number, span))),
            None => invalid("the bytes to pin lie in no region of this pool"),
        })??;
        let Some((number, span)) = guard else { return Ok(None) };
        let pin = |at| self.ask(|it| it.machine.pin(it.space, at, access, Holder::User(number)))?;
        let pinned = span.pages(self.page_size() as u64).try_for_each(pin);
        pinned.map(|()| guard).inspect_err(|_| self.unpin(number))
    }

    fn unpin(&self, guard: u64) {
        // A pool that has failed has no pins.
        _ = self.with(|engine| engine.unpin(guard));
    }
}

fn place(bytes: &[u8]) -> (Address, u64) {
    (Address(bytes.as_ptr().addr() as u64), bytes.len() as u64)
}

/// Bytes that stay in memory until this is dropped. `B` is `&[u8]` or `&mut [u8]`.
#[must_use = "the bytes are pinned only while the guard lives"]
pub struct Pinned<'a, B> {
    pool: &'a Pool,
    /// The guard's number, and its pages.
    guard: Option<(u64, Span)>,
    bytes: B,
}

impl<B: Deref<Target = [u8]>> Deref for Pinned<'_, B> {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes
    }
}

impl<B: DerefMut<Target = [u8]>> DerefMut for Pinned<'_, B> {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.bytes
    }
}

impl<B> fmt::Debug for Pinned<'_, B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pinned")
            .field("pages", &self.guard.map(|(_, span)| span))
            .finish_non_exhaustive()
    }
}

impl<B> Drop for Pinned<'_, B> {
    fn drop(&mut self) {
        self.guard.into_iter().for_each(|(number, _)| self.pool.unpin(number));
    }
}
