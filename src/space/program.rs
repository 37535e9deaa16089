//! The address space of a traced program, reached through its agent.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use nix::errno::Errno;
use nix::unistd::Pid;

use super::{Agent, Annex, Departure, Fate, Space, SpaceError};
use crate::address::{Address, PAGE, Span};
use crate::sys::mailbox::{COPY_IF_LAST_SUCCEEDED, Mailbox, layout};
use crate::sys::uffd::{self, Uffd};

const MOVE_REQUEST_SIZE: usize = 40;

pub(crate) struct ProgramSpace {
    uffd: Arc<Uffd>,
    /// The number of the userfaultfd in the agent.
    uffd_number: u64,
    agent: Agent,
    annex: Annex,
    memory: File,
    can_move: bool,
}

/// The ways to get a page's bytes out, in the order in which they are tried.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Way {
    /// Only a move refuses a page that the kernel has pinned, and may still write to.
    /// It also refuses one that is, or once was, shared by a fork, until that is unshared.
    Move {
        executable: bool,
        unshare: bool,
    },
    /// For read-only pages, and before Linux 6.8.
    CopyAndDrop,
    Drop,
}

impl ProgramSpace {
    pub fn new(
        uffd: Uffd,
        uffd_number: u64,
        agent: Agent,
        annex: Annex,
        memory: File,
    ) -> Result<Self, SpaceError> {
        let features = uffd.enable().map_err(SpaceError::on("enable userfaultfd", annex.0))?;
        uffd.register_as_destination(annex.all_transit())
            .map_err(SpaceError::on("register the transit pages", annex.0))?;
        Ok(Self {
            uffd: Arc::new(uffd),
            uffd_number,
            agent,
            annex,
            memory,
            can_move: features.can_move(),
        })
    }

    /// One trip to the agent. Changes the way of each page that is still pending after it.
    fn attempt(&mut self, pages: &mut [Departure], ways: &mut [Way]) -> Result<(), SpaceError> {
        // For each page, the call that decides its fate.
        let mut calls = [None; layout::BUFFER_COUNT];
        let mut transit_is_used = false;
        self.agent.mailbox.clear();
        let mut index = 0;
        while index < pages.len() {
            let (page, way) = (&mut pages[index], ways[index]);
            let mut run = 1;
            if page.fate == Fate::Pending {
                let call = match way {
                    Way::Drop => {
                        run = droppable_run(&pages[index..], &ways[index..]);
                        self.advise(
                            Span::covering(pages[index].address, run as u64 * PAGE),
                            libc::MADV_DONTNEED,
                        )
                    }
                    Way::CopyAndDrop => self.copy_and_drop(page)?,
                    Way::Move { executable, unshare } => {
                        self.move_out(page.address, index, executable, unshare)?
                    }
                };
                transit_is_used |= matches!(way, Way::Move { executable: false, .. });
                calls[index..index + run].fill(Some((call, run)));
            }
            index += run;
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
        for (index, (page, way)) in pages.iter_mut().zip(ways).enumerate() {
            if let Some((call, run)) = calls[index] {
                self.judge(page, way, index, self.agent.mailbox.result(call), run)?;
            }
        }
        Ok(())
    }

    fn judge(
        &self,
        page: &mut Departure,
        way: &mut Way,
        index: usize,
        result: nix::Result<()>,
        run: usize,
    ) -> Result<(), SpaceError> {
        match (*way, result) {
            (Way::Drop | Way::CopyAndDrop, Ok(())) => page.fate = Fate::Gone,
            (_, Ok(())) => {
                let bytes = page.bytes.as_mut().expect("only wanted pages are moved");
                self.agent.mailbox.read(Mailbox::buffer_offset(index), bytes);
                page.fate = Fate::Gone;
            }
            // The kernel stops at the first locked or sealed page, so some of the run may be gone.
            (Way::Drop, Err(Errno::EINVAL | Errno::EPERM)) if run > 1 => *way = Way::CopyAndDrop,
            (Way::Drop | Way::CopyAndDrop, Err(Errno::EINVAL | Errno::EPERM)) => {
                page.fate = Fate::Stuck
            }
            (Way::Move { executable: false, unshare }, Err(Errno::EINVAL)) => {
                *way = Way::Move { executable: true, unshare }
            }
            (Way::Move { .. }, Err(Errno::EINVAL)) => *way = Way::CopyAndDrop,
            (Way::Move { .. }, Err(Errno::EBUSY)) if !page.is_dirty => *way = Way::CopyAndDrop,
            (Way::Move { executable, unshare: false }, Err(Errno::EBUSY)) => {
                *way = Way::Move { executable, unshare: true }
            }
            (Way::Move { .. }, Err(Errno::EBUSY)) => page.fate = Fate::Stuck,
            // The page is being migrated, or its page table changed under the move.
            (_, Err(Errno::EAGAIN)) => {}
            (_, Err(errno)) => return Err(SpaceError::on("evict the page", page.address)(errno)),
        }
        Ok(())
    }

    fn move_out(
        &mut self,
        address: Address,
        index: usize,
        executable: bool,
        unshare: bool,
    ) -> Result<usize, SpaceError> {
        let span = Span::covering(address, PAGE);
        if unshare {
            // On a protected page the agent would fault, and wait for the pager that waits for it.
            self.uffd.unprotect(span).map_err(SpaceError::on("unprotect the page", address))?;
            self.advise(span, libc::MADV_POPULATE_WRITE);
        }
        let transit =
            if executable { self.annex.executable_transit() } else { self.annex.transit(index) };
        let request = layout::SCRATCH + index * MOVE_REQUEST_SIZE;
        let mailbox = &mut self.agent.mailbox;
        mailbox.write_words(request, &[transit.0, address.0, PAGE, uffd::MOVE_WITHOUT_WAKING, 0]);
        let call = mailbox
            .push(libc::SYS_ioctl, [self.uffd_number, uffd::MOVE, self.annex.mailbox(request).0]);
        mailbox.push(
            COPY_IF_LAST_SUCCEEDED,
            [self.annex.mailbox(Mailbox::buffer_offset(index)).0, transit.0, PAGE],
        );
        if executable {
            self.advise(Span::covering(transit, PAGE), libc::MADV_DONTNEED);
        }
        Ok(call)
    }

    fn copy_and_drop(&mut self, page: &mut Departure) -> Result<usize, SpaceError> {
        let (address, span) = (page.address, Span::covering(page.address, PAGE));
        if let Some(bytes) = &mut page.bytes {
            if page.is_dirty {
                self.uffd.protect(span).map_err(SpaceError::on("protect the page", address))?;
            }
            self.read(address, bytes).map_err(|cause| SpaceError::Kernel {
                action: "read the page",
                address,
                cause,
            })?;
        }
        Ok(self.advise(span, libc::MADV_DONTNEED))
    }

    fn advise(&mut self, span: Span, advice: i32) -> usize {
        self.agent.mailbox.push(libc::SYS_madvise, [span.start.0, span.len(), advice as u64])
    }
}

/// How many pages, from the first on, one `madvise` can drop.
fn droppable_run(pages: &[Departure], ways: &[Way]) -> usize {
    let continues = |&next: &usize| {
        ways[next] == Way::Drop
            && pages[next].fate == Fate::Pending
            && pages[next].address == pages[next - 1].address + PAGE
    };
    1 + (1..pages.len()).take_while(continues).count()
}

impl Space for ProgramSpace {
    fn uffd(&self) -> &Arc<Uffd> {
        &self.uffd
    }

    fn task(&self) -> Pid {
        self.agent.pid
    }

    fn take_out(&mut self, pages: &mut [Departure]) -> Result<(), SpaceError> {
        for batch in pages.chunks_mut(layout::BUFFER_COUNT) {
            let mut ways = [Way::Drop; layout::BUFFER_COUNT];
            for (way, _) in ways.iter_mut().zip(&*batch).filter(|(_, page)| page.bytes.is_some()) {
                *way = if self.can_move {
                    Way::Move { executable: false, unshare: false }
                } else {
                    Way::CopyAndDrop
                };
            }
            while batch.iter().any(|page| page.fate == Fate::Pending) {
                self.attempt(batch, &mut ways)?;
            }
        }
        Ok(())
    }

    fn read(&self, address: Address, bytes: &mut [u8]) -> io::Result<()> {
        self.memory.read_exact_at(bytes, address.0)
    }

    fn unlock_annex(&mut self) -> Result<(), SpaceError> {
        self.agent.mailbox.clear();
        let unlock = self.agent.mailbox.push(libc::SYS_munlock, [self.annex.0.0, Annex::SIZE, 0]);
        let empty = self.advise(self.annex.all_transit(), libc::MADV_DONTNEED);
        self.agent.run()?;
        let results = self.agent.mailbox.result(unlock).and(self.agent.mailbox.result(empty));
        results.map_err(SpaceError::on("unlock the transit pages", self.annex.0))
    }
}
