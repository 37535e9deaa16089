//! The address space of a traced program.

mod agent;
mod annex;
mod shared;
mod unmapper;

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::FileExt;
use std::sync::{Arc, Mutex};

pub(crate) use agent::Agent;
pub(crate) use annex::Annex;
use nix::errno::Errno;
use nix::unistd::Pid;
pub(crate) use shared::SharedFile;
use unmapper::Unmapper;

use crate::linux::sys::procfs;
use crate::linux::sys::uffd::{Message, Uffd};
use crate::machine::address::{Address, PAGE, Span};
use crate::machine::space::{AddressSpace, SpaceError, Unmap};
use crate::model::lock;

/// What the pager asks of a program's space, beside what the page machine does. Its descriptor is
/// readable while it has faults.
pub(crate) trait TracedSpace: AddressSpace + AsFd {
    /// Hands over some of the faults that have come, and waits for none.
    fn read_faults(&self, on_fault: &mut dyn FnMut(Message)) -> nix::Result<()>;

    /// Registers the range with the userfaultfd.
    fn register(&self, span: Span) -> Result<(), SpaceError>;

    /// The same for shared memory. Call [`unmap_all`](Self::unmap_all) before its faults are
    /// served.
    fn register_shared(&self, span: Span) -> Result<(), SpaceError>;

    /// Drops the shared pages that the kernel has mapped by itself. This takes a trip to the agent.
    fn unmap_all(&self, span: Span) -> Result<(), SpaceError>;

    /// Whether a missing page lies in a range that is registered.
    fn is_registered(&self, address: Address) -> bool;

    fn unregister(&self, span: Span) -> Result<(), SpaceError>;

    fn present_pages(&self, span: Span) -> Result<Vec<Address>, SpaceError>;

    /// Some page may be pinned from now on, even if it is read-only. It waits for a trip under way.
    fn note_pins(&self);

    /// Some page may have this protection key from now on. It waits for a trip under way.
    fn note_key(&self, key: u8);

    /// Undoes what `mlockall` did to upager's own part of the space. It makes a trip.
    fn unlock_annex(&self) -> Result<(), SpaceError>;

    /// For a caller that needs the userfaultfd itself. A test's fake has none.
    fn as_real(&self) -> Option<&ProgramSpace>;
}

pub(crate) struct ProgramSpace {
    pub uffd: Arc<Uffd>,
    agent: Pid,
    /// `/proc/pid/mem`, which fails on a missing page instead of raising a fault.
    memory: Arc<File>,
    unmapper: Mutex<Unmapper>,
}

impl ProgramSpace {
    /// `uffd_number` is the number of the userfaultfd in the agent.
    pub fn new(
        uffd: Uffd,
        uffd_number: u64,
        agent: Agent,
        annex: Annex,
        memory: File,
    ) -> Result<Self, SpaceError> {
        let (uffd, memory, pid) = (Arc::new(uffd), Arc::new(memory), agent.pid);
        let unmapper =
            Unmapper::new(Arc::clone(&uffd), uffd_number, agent, annex, Arc::clone(&memory))?;
        Ok(Self { uffd, agent: pid, memory, unmapper: Mutex::new(unmapper) })
    }
}

impl TracedSpace for ProgramSpace {
    fn read_faults(&self, on_fault: &mut dyn FnMut(Message)) -> nix::Result<()> {
        self.uffd.read(on_fault)
    }

    fn register(&self, span: Span) -> Result<(), SpaceError> {
        self.uffd.register(span).map_err(SpaceError::on("register memory", span.start))
    }

    fn register_shared(&self, span: Span) -> Result<(), SpaceError> {
        self.uffd.register_shared(span).map_err(SpaceError::on("register memory", span.start))
    }

    fn unmap_all(&self, span: Span) -> Result<(), SpaceError> {
        lock(&self.unmapper).drop_span(span)
    }

    fn is_registered(&self, address: Address) -> bool {
        self.uffd.unprotect(Span::covering(address, 1)).is_ok()
    }

    fn unregister(&self, span: Span) -> Result<(), SpaceError> {
        self.uffd.unregister(span).map_err(SpaceError::on("unregister memory", span.start))
    }

    fn present_pages(&self, span: Span) -> Result<Vec<Address>, SpaceError> {
        let (action, address) = ("read the page map", span.start);
        procfs::present_pages(self.agent, span).map_err(|cause| SpaceError::Kernel {
            action,
            address,
            cause,
        })
    }

    fn note_pins(&self) {
        lock(&self.unmapper).note_pins();
    }

    fn note_key(&self, key: u8) {
        lock(&self.unmapper).note_key(key);
    }

    fn unlock_annex(&self) -> Result<(), SpaceError> {
        lock(&self.unmapper).unlock_annex()
    }

    fn as_real(&self) -> Option<&ProgramSpace> {
        Some(self)
    }
}

impl AsFd for ProgramSpace {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.uffd.as_fd()
    }
}

impl AddressSpace for ProgramSpace {
    fn map(&self, start: Address, bytes: &[u8], protected: bool) -> Result<usize, SpaceError> {
        super::copy_in(&self.uffd, start, bytes, protected)
    }

    /// Another thread may write before the page is protected. It then keeps its bytes and goes
    /// uncounted, since such a page is never evicted.
    fn map_zero(&self, address: Address) -> Result<bool, SpaceError> {
        let page = Span::covering(address, *PAGE);
        match self.uffd.zero(page) {
            Ok(()) => self.protect(page, true).map(|()| true),
            Err((Errno::EEXIST, _)) => Ok(false),
            Err((errno, _)) => Err(SpaceError::on("map zeros", address)(errno)),
        }
    }

    fn map_shared(&self, address: Address, protected: bool) -> Result<(), SpaceError> {
        let page = Span::covering(address, *PAGE);
        let mapped = match self.uffd.map_existing(page, protected) {
            // The file has a hole there.
            Err(Errno::EFAULT) => {
                self.uffd.copy(address, &vec![0; *PAGE as usize], protected).map_err(|it| it.0)
            }
            other => other,
        };
        match mapped {
            Err(Errno::EEXIST) if !protected => self.protect(page, false),
            // The page is mapped already, the file has been truncated, or the process is dying. The
            // thread's next touch will show which.
            Err(Errno::EEXIST | Errno::EFAULT | Errno::ESRCH) => Ok(()),
            other => other.map_err(SpaceError::on("map the shared page", address)),
        }
    }

    fn protect(&self, span: Span, protected: bool) -> Result<(), SpaceError> {
        super::set_protected(&self.uffd, span, protected)
    }

    fn unmap(&self, pages: &mut [Unmap]) -> Result<(), SpaceError> {
        lock(&self.unmapper).unmap(pages)
    }

    fn read(&self, address: Address, bytes: &mut [u8]) -> Result<(), SpaceError> {
        let read = self.memory.read_exact_at(bytes, address.0);
        read.map_err(|cause| SpaceError::Kernel { action: "read the page", address, cause })
    }

    fn poison(&self, _: Span, cause: &io::Error) -> Result<(), SpaceError> {
        Err(SpaceError::Lost(cause.to_string()))
    }

    fn wake(&self, span: Span) {
        // It fails only for an address space that has gone.
        _ = self.uffd.wake(span);
    }
}
