//! This process's own address space, where the pager makes the calls itself.

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use nix::errno::Errno;
use nix::sys::memfd::{MFdFlags, memfd_create};
use nix::unistd::{Pid, getpid};

use super::{Departure, Fate, Space, SpaceError};
use crate::address::{Address, Span};
use crate::page::PAGE_SIZE;
use crate::sys::mapping::{self, Mapping};
use crate::sys::uffd::Uffd;

/// It holds at least one page of any size.
const TRANSIT_BYTES: usize = 2 << 20;

/// What the pools of one server share. They take turns with it.
pub(crate) struct Here {
    pub uffd: Arc<Uffd>,
    /// Where dirty pages are moved to be saved. Before Linux 6.8 there is no move.
    transit: Option<Mapping>,
    empty_file: OwnedFd,
}

impl Here {
    /// With the right to it, the userfaultfd also hears of the faults of system calls.
    pub fn open() -> io::Result<Self> {
        let uffd = Uffd::create_full().or_else(|_| Uffd::create_rootless())?;
        let mut transit = None;
        if uffd.enable()?.can_move() {
            let mapping = transit.insert(Mapping::new(TRANSIT_BYTES, PAGE_SIZE, true)?);
            uffd.register_as_destination(mapping.span())?;
        }
        let empty_file = memfd_create("upager-lost", MFdFlags::MFD_CLOEXEC)?;
        Ok(Self { uffd: Arc::new(uffd), transit, empty_file })
    }

    /// From now on a touch of `span` raises `SIGBUS`.
    pub fn forbid(&self, span: Span) -> Result<(), SpaceError> {
        mapping::forbid(span, self.empty_file.as_fd())
            .map_err(SpaceError::on("take away the page", span.start))
    }
}

pub(crate) struct LocalSpace {
    pub here: Arc<Here>,
    pub page_size: usize,
}

/// How an attempt to move pages ended.
enum Moved {
    All,
    /// The kernel has pinned one, and may still write to it.
    Busy,
    /// The mapping is locked.
    Unfit,
}

impl LocalSpace {
    fn span(&self, pages: &[Departure]) -> Span {
        Span::covering(pages[0].address, (pages.len() * self.page_size) as u64)
    }

    /// Moves all of `from`, or nothing.
    fn move_out(&self, from: Span, to: Address) -> Result<Moved, SpaceError> {
        let Err((errno, done)) = self.move_most(from, to) else { return Ok(Moved::All) };
        self.move_most(Span::covering(to, done), from.start)
            .map_err(|(errno, _)| SpaceError::on("put back the page", from.start)(errno))?;
        match errno {
            Errno::EBUSY => Ok(Moved::Busy),
            Errno::EINVAL => Ok(Moved::Unfit),
            _ => Err(SpaceError::on("evict the page", from.start)(errno)),
        }
    }

    fn move_most(&self, from: Span, to: Address) -> Result<(), (Errno, u64)> {
        let mut done = 0;
        while done < from.len() {
            match self.here.uffd.move_pages(Span { start: from.start + done, ..from }, to + done) {
                Ok(()) => break,
                Err((Errno::EAGAIN, more)) => done += more,
                Err((errno, more)) => return Err((errno, done + more)),
            }
        }
        Ok(())
    }

    /// Gets the bytes of neighbours that are alike, and notes what is then to be dropped.
    fn empty(
        &self,
        run: &mut [Departure],
        used: &mut Span,
        drops: &mut Vec<Span>,
    ) -> Result<(), SpaceError> {
        let span = self.span(run);
        let moved = match run[0].is_dirty && self.here.transit.is_some() {
            true => self.move_out(span, used.end)?,
            false => Moved::Unfit,
        };
        let source = match moved {
            Moved::All => {
                let source = used.end;
                used.end = source + span.len();
                source
            }
            Moved::Busy if run.len() > 1 => {
                return run.chunks_mut(1).try_for_each(|page| self.empty(page, used, drops));
            }
            Moved::Busy => {
                run[0].fate = Fate::Stuck;
                return Ok(());
            }
            Moved::Unfit => {
                if run[0].is_dirty {
                    let protected = self.here.uffd.protect(span);
                    protected.map_err(SpaceError::on("protect the page", span.start))?;
                }
                drops.push(span);
                span.start
            }
        };
        for (page, address) in
            run.iter_mut().zip(Span::covering(source, span.len()).pages(self.page_size as u64))
        {
            if let Some(bytes) = &mut page.bytes {
                mapping::read_present(address, bytes)
                    .map_err(SpaceError::on("read the page", page.address))?;
            }
            page.fate = Fate::Gone;
        }
        Ok(())
    }
}

impl Space for LocalSpace {
    fn uffd(&self) -> &Arc<Uffd> {
        &self.here.uffd
    }

    fn task(&self) -> Pid {
        getpid()
    }

    fn take_out(&mut self, pages: &mut [Departure]) -> Result<(), SpaceError> {
        let transit = self.here.transit.as_ref().map_or(Address(0), |transit| transit.span().start);
        let size = self.page_size as u64;
        for batch in pages.chunks_mut(TRANSIT_BYTES / self.page_size) {
            let (mut used, mut drops) = (Span::covering(transit, 0), Vec::new());
            let are_alike = |a: &Departure, b: &Departure| {
                (a.address + size, a.is_dirty) == (b.address, b.is_dirty)
            };
            let emptied = batch
                .chunk_by_mut(are_alike)
                .try_for_each(|run| self.empty(run, &mut used, &mut drops));
            // Even after a failure, since other pools use the transit pages too.
            drops.extend((!used.is_empty()).then_some(used));
            mapping::discard(&drops).map_err(SpaceError::on("drop the page", batch[0].address))?;
            emptied?;
        }
        Ok(())
    }

    fn read(&self, address: Address, bytes: &mut [u8]) -> io::Result<()> {
        File::open("/proc/self/mem")?.read_exact_at(bytes, address.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pages_leave_with_their_bytes_whether_or_not_the_kernel_can_move_them() {
        let Ok(_) = Here::open() else { return eprintln!("SKIPPED: there is no userfaultfd") };
        for (may_move, page_size) in
            [(true, PAGE_SIZE), (false, PAGE_SIZE), (true, 1 << 20), (false, 1 << 20)]
        {
            let here = Here::open().unwrap();
            let here = Arc::new(Here { transit: here.transit.filter(|_| may_move), ..here });
            let mut mapping = Mapping::new(5 * page_size, page_size, true).unwrap();
            mapping.chunks_mut(page_size).zip(1..).for_each(|(page, value)| page.fill(value));
            here.uffd.register(mapping.span()).unwrap();
            let departure = |(index, address)| Departure {
                address,
                is_dirty: index != 2,
                bytes: Some(vec![0; page_size].into()),
                fate: Fate::Pending,
            };
            let mut pages =
                Vec::from_iter(mapping.span().pages(page_size as u64).enumerate().map(departure));
            let mut space = LocalSpace { here, page_size };
            space.take_out(&mut pages).unwrap();
            for (page, value) in pages.iter().zip(1..) {
                assert!(
                    page.fate == Fate::Gone
                        && page.bytes.as_deref() == Some(&vec![value; page_size])
                );
                assert!(space.read(page.address, &mut [0]).is_err(), "it is still mapped");
            }
        }
    }
}
