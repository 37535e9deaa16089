//! Takes pages out of a traced program, in trips to its agent.

use std::collections::BTreeSet;
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use nix::errno::Errno;

use super::{Agent, Annex};
use crate::linux::sys::mailbox::{COPY, Mailbox, layout};
use crate::linux::sys::mapping::PIDFD_SELF;
use crate::linux::sys::procfs;
use crate::linux::sys::uffd::{self, Uffd};
use crate::machine::address::{Address, PAGE, Span};
use crate::machine::space::{SpaceError, Unmap, Unmapped};

/// The scratch page holds a request for each move, and then the ranges for `process_madvise`.
const MOVE_REQUEST_SIZE: usize = 40;
const VECTOR: usize = layout::SCRATCH + layout::BUFFER_COUNT * MOVE_REQUEST_SIZE;
const LEAST_VECTOR: usize = 4;
const MOST_VECTOR: usize = 128;
/// A move takes up to four of the mailbox's calls, and resetting the transit pages two.
const MOST_SINGLE_DROPS: usize = layout::MAX_CALLS - 4 * layout::BUFFER_COUNT - 2;
const READ_WRITE: i32 = libc::PROT_READ | libc::PROT_WRITE;

pub(super) struct Unmapper {
    uffd: Arc<Uffd>,
    /// The number of the userfaultfd in the agent.
    uffd_number: u64,
    agent: Agent,
    annex: Annex,
    memory: Arc<File>,
    can_move: bool,
    /// Since Linux 6.15 one call can drop many ranges, with one flush of the TLB.
    can_drop_vector: bool,
    /// The protection keys that its pages may have, apart from 0.
    keys: BTreeSet<u8>,
    /// Whether the kernel may have pinned pages that /proc does not tell of.
    may_have_pins: bool,
}

/// The protection to try a move with. A move needs the same protection at both ends, and there is
/// no cheap way to learn a page's.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Protection {
    executable: bool,
    key: u8,
}

impl Protection {
    const EXECUTABLE: Self = Self { executable: true, key: 0 };
}

/// A call that drops a number of pages, and the result that it has if it succeeds.
struct DropCall {
    call: usize,
    pages: usize,
    result: u64,
}

/// The ways to get a page's bytes out, in the order in which they are tried.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Way {
    /// Neighbours go in one move, with one flush of the TLB.
    MoveTogether,
    /// Only a move refuses a page that the kernel has pinned, and may still write to.
    /// It also refuses one that is, or once was, shared by a fork, until that is unshared.
    Move {
        protection: Protection,
        unshare: bool,
    },
    /// For read-only pages, and before Linux 6.8. It copies only if the bytes are wanted.
    CopyAndDrop,
    DropTogether,
}

impl Unmapper {
    pub fn new(
        uffd: Arc<Uffd>,
        uffd_number: u64,
        agent: Agent,
        annex: Annex,
        memory: Arc<File>,
    ) -> Result<Self, SpaceError> {
        let features = uffd.enable().map_err(SpaceError::on("enable userfaultfd", annex.0))?;
        uffd.register_as_destination(annex.all_transit())
            .map_err(SpaceError::on("register the transit pages", annex.0))?;
        Ok(Self {
            uffd,
            uffd_number,
            agent,
            annex,
            memory,
            can_move: features.can_move(),
            can_drop_vector: true,
            keys: BTreeSet::new(),
            may_have_pins: false,
        })
    }

    pub fn unmap(&mut self, pages: &mut [Unmap]) -> Result<(), SpaceError> {
        let first_way = |page: &Unmap, can_move| match page.bytes {
            None => Way::DropTogether,
            Some(_) if can_move => Way::MoveTogether,
            Some(_) => Way::CopyAndDrop,
        };
        let mut ways = Vec::from_iter(pages.iter().map(|page| first_way(page, self.can_move)));
        while pages.iter().any(|page| page.outcome.is_none()) {
            self.trip(pages, &mut ways)?;
        }
        Ok(())
    }

    pub fn note_pins(&mut self) {
        self.may_have_pins = true;
    }

    pub fn note_key(&mut self, key: u8) {
        self.keys.insert(key);
    }

    pub fn unlock_annex(&mut self) -> Result<(), SpaceError> {
        self.agent.mailbox.clear();
        let unlock = self.agent.mailbox.push(libc::SYS_munlock, [self.annex.0.0, Annex::size(), 0]);
        let empty = self.advise(self.annex.all_transit(), libc::MADV_DONTNEED);
        self.agent.run()?;
        let results = self.agent.mailbox.result(unlock).and(self.agent.mailbox.result(empty));
        results.map_err(SpaceError::on("unlock the transit pages", self.annex.0))
    }

    pub fn drop_span(&mut self, span: Span) -> Result<(), SpaceError> {
        self.agent.mailbox.clear();
        let call = self.advise(span, libc::MADV_DONTNEED);
        self.agent.run()?;
        self.agent.mailbox.result(call).map_err(SpaceError::on("unmap shared memory", span.start))
    }

    /// One trip to the agent, with as many of the pending pages as its mailbox holds.
    /// Changes the way of each page that is still pending after it.
    fn trip(&mut self, pages: &mut [Unmap], ways: &mut [Way]) -> Result<(), SpaceError> {
        self.agent.mailbox.clear();
        let pending = |ways: &[Way], together: bool| -> Vec<usize> {
            let is_due = |&index: &usize| {
                pages[index].outcome.is_none() && (ways[index] == Way::DropTogether) == together
            };
            (0..pages.len()).filter(is_due).collect()
        };
        let (together, mut singly) = (pending(ways, true), pending(ways, false));
        let drops = self.drop_together(together.iter().map(|&index| pages[index].address));
        singly.truncate(layout::BUFFER_COUNT);
        let are_one_move = |&a: &usize, &b: &usize| {
            (ways[a], ways[b]) == (Way::MoveTogether, Way::MoveTogether)
                && pages[a].address + *PAGE == pages[b].address
        };
        let groups = Vec::from_iter(singly.chunk_by(are_one_move));
        let (mut calls, mut buffer) = (Vec::with_capacity(groups.len()), 0);
        for group in &groups {
            let span = Span::covering(pages[group[0]].address, group.len() as u64 * *PAGE);
            let call = match ways[group[0]] {
                Way::MoveTogether => self.move_out(span, buffer, Protection::default(), false)?,
                Way::Move { protection, unshare } => {
                    self.move_out(span, buffer, protection, unshare)?
                }
                _ => self.copy_and_drop(&mut pages[group[0]])?,
            };
            calls.push((call, buffer));
            buffer += group.len();
        }
        let transit_is_used = singly.iter().any(|&index| ways[index] != Way::CopyAndDrop);
        let has_key = |way| matches!(way, Way::Move { protection, .. } if protection.key != 0);
        if singly.iter().any(|&index| has_key(ways[index])) {
            let transit = Span { start: self.annex.transit(0), ..self.annex.all_transit() };
            self.set_protection(transit, Protection::default());
        }
        let emptied =
            transit_is_used.then(|| self.advise(self.annex.all_transit(), libc::MADV_DONTNEED));
        self.agent.run()?;

        if let Some(call) = emptied {
            self.agent
                .mailbox
                .result(call)
                .map_err(SpaceError::on("empty the transit pages", self.annex.0))?;
        }
        let mut dropped = together.into_iter();
        for DropCall { call, pages: count, result } in drops {
            let found = self.agent.mailbox.value(call);
            self.can_drop_vector &=
                result == 0 || !matches!(found, Err(Errno::EBADF | Errno::ENOSYS | Errno::EPERM));
            // The kernel stops at the first locked or sealed page. Dropping a page twice is harmless.
            for index in dropped.by_ref().take(count) {
                if found == Ok(result) {
                    pages[index].outcome = Some(Unmapped::Gone)
                } else {
                    ways[index] = Way::CopyAndDrop
                }
            }
        }
        for (group, (call, buffer)) in groups.into_iter().zip(calls) {
            let result = self.agent.mailbox.result(call);
            // A move that stops half-way reports how far it came, but not why it stopped.
            let moved = if result == Err(Errno::EAGAIN) { self.pages_moved(buffer) } else { 0 };
            for (nth, &index) in group.iter().enumerate() {
                let result = if nth < moved { Ok(()) } else { result };
                self.judge(&mut pages[index], &mut ways[index], buffer + nth, result)?;
            }
        }
        Ok(())
    }

    fn pages_moved(&self, buffer: usize) -> usize {
        let mut bytes = [0; 8];
        self.agent.mailbox.read(move_request(buffer) + MOVE_REQUEST_SIZE - 8, &mut bytes);
        usize::try_from(i64::from_ne_bytes(bytes)).unwrap_or(0) / *PAGE as usize
    }

    /// Adds calls that drop as many of these pages as the mailbox has room for.
    fn drop_together(&mut self, pages: impl Iterator<Item = Address>) -> Vec<DropCall> {
        let mut runs = Span::runs(pages.map(|address| Span::covering(address, *PAGE)));
        if !self.can_drop_vector || runs.len() < LEAST_VECTOR {
            let drop = |run: &Span| DropCall {
                call: self.advise(*run, libc::MADV_DONTNEED),
                pages: (run.len() / *PAGE) as usize,
                result: 0,
            };
            return runs.iter().take(MOST_SINGLE_DROPS).map(drop).collect();
        }
        runs.truncate(MOST_VECTOR);
        for (index, run) in runs.iter().enumerate() {
            self.agent.mailbox.write_words(VECTOR + 16 * index, &[run.start.0, run.len()]);
        }
        let arguments = [
            PIDFD_SELF as u64,
            self.annex.mailbox(VECTOR).0,
            runs.len() as u64,
            libc::MADV_DONTNEED as u64,
        ];
        let bytes: u64 = runs.iter().map(|run| run.len()).sum();
        vec![DropCall {
            call: self.agent.mailbox.push(libc::SYS_process_madvise, arguments),
            pages: (bytes / *PAGE) as usize,
            result: bytes,
        }]
    }

    fn judge(
        &self,
        page: &mut Unmap,
        way: &mut Way,
        index: usize,
        result: nix::Result<()>,
    ) -> Result<(), SpaceError> {
        match (*way, result) {
            (Way::CopyAndDrop, Ok(())) => page.outcome = Some(Unmapped::Gone),
            (_, Ok(())) => {
                let bytes = page.bytes.as_mut().expect("only wanted pages are moved");
                self.agent.mailbox.read(Mailbox::buffer_offset(index), bytes);
                page.outcome = Some(Unmapped::Gone);
            }
            (Way::MoveTogether, Err(_)) => {
                *way = Way::Move { protection: Protection::default(), unshare: false }
            }
            (Way::CopyAndDrop, Err(Errno::EINVAL | Errno::EPERM)) => {
                if page.is_dirty {
                    // The page was write-protected for the copy. It stays, and a dirty page must be
                    // writable.
                    self.uffd
                        .unprotect(Span::covering(page.address, *PAGE))
                        .map_err(SpaceError::on("unprotect the page", page.address))?;
                }
                page.outcome = Some(Unmapped::Refused)
            }
            (Way::Move { protection, unshare }, Err(Errno::EINVAL)) => {
                match self.protection_after(protection) {
                    Some(protection) => *way = Way::Move { protection, unshare },
                    // A pin outlasts the `mprotect` that made the page read-only.
                    None if page.is_dirty
                        && (self.may_have_pins || procfs::has_pinned_pages(self.agent.pid)) =>
                    {
                        page.outcome = Some(Unmapped::Refused)
                    }
                    None => *way = Way::CopyAndDrop,
                }
            }
            (Way::Move { .. }, Err(Errno::EBUSY)) if !page.is_dirty => *way = Way::CopyAndDrop,
            (Way::Move { protection, unshare: false }, Err(Errno::EBUSY)) => {
                *way = Way::Move { protection, unshare: true }
            }
            (Way::Move { .. }, Err(Errno::EBUSY)) => page.outcome = Some(Unmapped::Refused),
            // The page is being migrated, or its page table changed under the move.
            (_, Err(Errno::EAGAIN)) => {}
            (_, Err(errno)) => return Err(SpaceError::on("evict the page", page.address)(errno)),
        }
        Ok(())
    }

    /// The next protection to try, after a move with this one has failed.
    fn protection_after(&self, Protection { executable, key }: Protection) -> Option<Protection> {
        let key = if executable { *self.keys.iter().find(|&&next| next > key)? } else { key };
        Some(Protection { executable: !executable, key })
    }

    fn set_protection(&mut self, span: Span, Protection { executable, key }: Protection) {
        let access = READ_WRITE | if executable { libc::PROT_EXEC } else { 0 };
        let arguments = [span.start.0, span.len(), access as u64, key.into()];
        self.agent.mailbox.push(libc::SYS_pkey_mprotect, arguments);
    }

    fn move_out(
        &mut self,
        span: Span,
        index: usize,
        protection: Protection,
        unshare: bool,
    ) -> Result<usize, SpaceError> {
        let address = span.start;
        if unshare {
            // On a protected page the agent would fault, and wait for the pager that waits for it.
            self.uffd.unprotect(span).map_err(SpaceError::on("unprotect the page", address))?;
            self.advise(span, libc::MADV_POPULATE_WRITE);
        }
        let executable = protection == Protection::EXECUTABLE;
        let transit =
            if executable { self.annex.executable_transit() } else { self.annex.transit(index) };
        if protection.key != 0 {
            self.set_protection(Span::covering(transit, *PAGE), protection);
        }
        let request = move_request(index);
        let mailbox = &mut self.agent.mailbox;
        mailbox.write_words(
            request,
            &[transit.0, address.0, span.len(), uffd::MOVE_WITHOUT_WAKING, 0],
        );
        let call = mailbox
            .push(libc::SYS_ioctl, [self.uffd_number, uffd::MOVE, self.annex.mailbox(request).0]);
        // If the move has failed, this copies zeros, which are then ignored.
        mailbox.push(
            COPY,
            [self.annex.mailbox(Mailbox::buffer_offset(index)).0, transit.0, span.len()],
        );
        if executable {
            self.advise(Span::covering(transit, *PAGE), libc::MADV_DONTNEED);
        }
        Ok(call)
    }

    fn copy_and_drop(&mut self, page: &mut Unmap) -> Result<usize, SpaceError> {
        let (address, span) = (page.address, Span::covering(page.address, *PAGE));
        if let Some(bytes) = &mut page.bytes {
            if page.is_dirty {
                self.uffd.protect(span).map_err(SpaceError::on("protect the page", address))?;
            }
            match self.memory.read_exact_at(bytes, address.0) {
                Ok(()) => {}
                // This invalid advice makes the kernel refuse, so the page stays, just as a locked
                // page does.
                Err(_) if !procfs::can_read_protected_pages() => return Ok(self.advise(span, -1)),
                Err(cause) => {
                    return Err(SpaceError::Kernel { action: "read the page", address, cause });
                }
            }
        }
        Ok(self.advise(span, libc::MADV_DONTNEED))
    }

    fn advise(&mut self, span: Span, advice: i32) -> usize {
        self.agent.mailbox.push(libc::SYS_madvise, [span.start.0, span.len(), advice as u64])
    }
}

fn move_request(buffer: usize) -> usize {
    layout::SCRATCH + buffer * MOVE_REQUEST_SIZE
}
