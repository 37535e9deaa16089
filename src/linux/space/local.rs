//! This process's own address space, where the pager makes the calls itself.

use std::fmt;
use std::fs::File;
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::FileExt;
use std::sync::{Arc, Mutex, PoisonError};

use nix::errno::Errno;
use nix::sys::memfd::{MFdFlags, memfd_create};

use crate::linux::sys::file::may_have_direct_descriptor;
use crate::linux::sys::mapping::{self, Transit};
use crate::linux::sys::uffd::Uffd;
use crate::machine::address::{Address, Span};
use crate::machine::space::{AddressSpace, SpaceError, Unmap, Unmapped};

/// It holds at least one page of any size.
const TRANSIT_BYTES: usize = 2 << 20;
/// With more descriptors than this, asking the kernel whether a page is held is faster than
/// checking each for `O_DIRECT`.
const FEW_DESCRIPTORS: usize = 128;

/// What the pools of one server share.
pub(crate) struct LocalProcess {
    pub uffd: Uffd,
    /// Whether a fault raises `SIGBUS`, so that no thread ever waits in the kernel.
    pub has_signals: bool,
    /// Where dirty pages are moved to be saved. Before Linux 6.8 there is no move.
    transit: Option<Mutex<Transit>>,
    empty_file: OwnedFd,
}

impl LocalProcess {
    /// If the user has the right to it, the userfaultfd also reports faults inside system calls.
    pub fn open(has_signals: bool) -> io::Result<Self> {
        let uffd = Uffd::create_full().or_else(|_| Uffd::create_rootless())?;
        let features = if has_signals { uffd.enable_with_signals() } else { uffd.enable() }?;
        let transit = features.can_move().then(|| Transit::new(TRANSIT_BYTES, &uffd));
        let transit = transit.transpose()?.map(Mutex::new);
        Ok(Self {
            uffd,
            has_signals,
            transit,
            empty_file: memfd_create("upager-lost", MFdFlags::MFD_CLOEXEC)?,
        })
    }

    /// From now on a touch of `span` raises `SIGBUS`.
    pub fn forbid(&self, span: Span) -> Result<(), SpaceError> {
        mapping::forbid(span, self.empty_file.as_fd())
            .map_err(SpaceError::on("take away the page", span.start))
    }

    /// Checks without touching the page, so it raises no fault.
    pub fn is_present(address: Address) -> bool {
        File::open("/proc/self/mem").and_then(|it| it.read_exact_at(&mut [0], address.0)).is_ok()
    }
}

/// Writes a message to standard error. `eprintln!` would panic if the write failed, and a thread
/// that waits for a page may hold its lock.
pub(crate) fn complain(message: fmt::Arguments<'_>) {
    _ = nix::unistd::write(io::stderr(), format!("upager: {message}\n").as_bytes());
}

/// The regions of one pool.
pub(crate) struct LocalSpace {
    pub process: Arc<LocalProcess>,
    pub page_size: usize,
}

/// How an attempt to move pages ended.
enum Moved {
    All,
    /// The kernel has pinned one, and may still write to it.
    Busy,
    /// They stay where they are, since the mapping is locked or the kernel cannot move pages.
    Unfit,
}

impl LocalSpace {
    fn span(&self, pages: &[Unmap]) -> Span {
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
            match self.process.uffd.move_pages(Span { start: from.start + done, ..from }, to + done)
            {
                Ok(()) => break,
                Err((Errno::EAGAIN, more)) => done += more,
                Err((errno, more)) => return Err((errno, done + more)),
            }
        }
        Ok(())
    }

    /// Write-protects dirty pages that cannot be moved, so that they can be copied. Refuses if a
    /// direct read is filling them.
    fn hold_still(&self, span: Span) -> Result<Moved, SpaceError> {
        self.protect(span, true)?;
        let is_held = may_have_direct_descriptor(FEW_DESCRIPTORS)
            && match mapping::is_held(span) {
                Err(_) if !may_have_direct_descriptor(usize::MAX) => false,
                answer => answer.map_err(SpaceError::on(
                    "ask mbind whether a read with O_DIRECT is filling the page",
                    span.start,
                ))?,
            };
        if is_held { self.protect(span, false).map(|()| Moved::Busy) } else { Ok(Moved::Unfit) }
    }

    /// Saves the bytes of a run of neighbouring pages, and notes which ranges are to be dropped
    /// afterwards.
    fn empty(
        &self,
        run: &mut [Unmap],
        used: &mut Span,
        drops: &mut Vec<Span>,
    ) -> Result<(), SpaceError> {
        let span = self.span(run);
        let moved = match run[0].is_dirty && self.process.transit.is_some() {
            true => self.move_out(span, used.end)?,
            false => Moved::Unfit,
        };
        let moved = match moved {
            Moved::Unfit if run[0].is_dirty => self.hold_still(span)?,
            moved => moved,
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
                run[0].outcome = Some(Unmapped::Refused);
                return Ok(());
            }
            Moved::Unfit => {
                drops.push(span);
                span.start
            }
        };
        for (page, address) in
            run.iter_mut().zip(Span::covering(source, span.len()).pages(self.page_size as u64))
        {
            if let Some(bytes) = &mut page.bytes {
                self.read(address, bytes)?;
            }
            page.outcome = Some(Unmapped::Gone);
        }
        Ok(())
    }
}

impl AddressSpace for LocalSpace {
    fn map(&self, start: Address, bytes: &[u8], protected: bool) -> Result<usize, SpaceError> {
        // Only the pager fills a region, so a page that is present already is an error.
        match super::copy_in(&self.process.uffd, start, bytes, protected)? {
            copied if copied == bytes.len() => Ok(copied),
            copied => Err(SpaceError::on("put in the page", start + copied as u64)(Errno::EEXIST)),
        }
    }

    fn protect(&self, span: Span, protected: bool) -> Result<(), SpaceError> {
        super::set_protected(&self.process.uffd, span, protected)
    }

    fn unmap(&self, pages: &mut [Unmap]) -> Result<(), SpaceError> {
        let turn = self
            .process
            .transit
            .as_ref()
            .map(|it| it.lock().unwrap_or_else(PoisonError::into_inner));
        let transit = turn.as_ref().map_or(Address(0), |transit| transit.start());
        let size = self.page_size as u64;
        for batch in pages.chunks_mut(TRANSIT_BYTES / self.page_size) {
            let (mut used, mut drops) = (Span::covering(transit, 0), Vec::new());
            let are_alike =
                |a: &Unmap, b: &Unmap| (a.address + size, a.is_dirty) == (b.address, b.is_dirty);
            let emptied = batch
                .chunk_by_mut(are_alike)
                .try_for_each(|run| self.empty(run, &mut used, &mut drops));
            // The transit pages are emptied even after a failure, since other pools use them too.
            drops.extend((!used.is_empty()).then_some(used));
            mapping::discard(&drops).map_err(SpaceError::on("drop the page", batch[0].address))?;
            emptied?;
        }
        Ok(())
    }

    fn read(&self, address: Address, bytes: &mut [u8]) -> Result<(), SpaceError> {
        mapping::read_present(address, bytes).map_err(SpaceError::on("read the page", address))
    }

    fn poison(&self, span: Span, cause: &io::Error) -> Result<(), SpaceError> {
        complain(format_args!("{cause}; a touch of them raises SIGBUS"));
        self.process.forbid(span)
    }

    fn wake(&self, span: Span) {
        if !self.process.has_signals {
            _ = self.process.uffd.wake(span);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linux::sys::mapping::Mapping;
    use crate::machine::address::PAGE_SIZE;

    #[test]
    fn pages_leave_with_their_bytes_whether_or_not_the_kernel_can_move_them() {
        if let Err(cause) = LocalProcess::open(false) {
            let is_required =
                std::env::var_os("UPAGER_REQUIRE_ALL").is_some_and(|it| !it.is_empty());
            assert!(!is_required, "there is no userfaultfd: {cause}");
            return eprintln!("SKIPPED: there is no userfaultfd: {cause}");
        }
        for (may_move, page_size) in
            [(true, *PAGE_SIZE), (false, *PAGE_SIZE), (true, 1 << 20), (false, 1 << 20)]
        {
            let mut process = LocalProcess::open(false).unwrap();
            process.transit.take_if(|_| !may_move);
            let mut mapping = Mapping::new(5 * page_size, page_size, true).unwrap();
            mapping.chunks_mut(page_size).zip(1..).for_each(|(page, value)| page.fill(value));
            mapping.register(&process.uffd).unwrap();
            let unmap =
                |(index, at)| Unmap::new(at, index != 2, Some(bytes::BytesMut::zeroed(page_size)));
            let addresses = mapping.span().pages(page_size as u64);
            let mut pages = Vec::from_iter(addresses.enumerate().map(unmap));
            let space = LocalSpace { process: Arc::new(process), page_size };
            space.unmap(&mut pages).unwrap();
            for (page, value) in pages.iter().zip(1..) {
                assert_eq!(page.outcome, Some(Unmapped::Gone));
                assert!(page.bytes.as_deref() == Some(&vec![value; page_size]));
                assert!(!LocalProcess::is_present(page.address), "it is still mapped");
            }
        }
    }
}
