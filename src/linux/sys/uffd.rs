//! userfaultfd: hear of faults, and put pages in.

use std::fs::File;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use linux_raw_sys::general as raw;
use linux_raw_sys::ioctl;
use nix::errno::Errno;

use crate::machine::Fault;
use crate::machine::address::{Address, Span};
use crate::machine::space::SpaceId;
use crate::model::page::Access;

pub(crate) const DEVICE: &str = "/dev/userfaultfd";
/// The request on [`DEVICE`] that makes a userfaultfd.
pub(crate) const NEW_FROM_DEVICE: u64 = 0xaa00;
pub(crate) const FLAGS: u64 = (libc::O_CLOEXEC | libc::O_NONBLOCK) as u64;
pub(crate) const USER_MODE_ONLY: u64 = raw::UFFD_USER_MODE_ONLY as u64;
/// Moves (to, from, length, mode, moved). It works only from inside the address space.
pub(crate) const MOVE: u64 = 0xc028_aa05;
pub(crate) const MOVE_WITHOUT_WAKING: u64 = 1;

const REQUIRED_FEATURES: u32 = raw::UFFD_FEATURE_PAGEFAULT_FLAG_WP
    | raw::UFFD_FEATURE_THREAD_ID
    // Without this event, mremap drops registration and write-protection.
    | raw::UFFD_FEATURE_EVENT_REMAP;

/// False once a kernel has refused the feature, as those before Linux 5.18 do.
static HAS_EXACT_ADDRESSES: AtomicBool = AtomicBool::new(true);

/// Whether a fault names the very byte, and not only its page. Ask once a userfaultfd is enabled.
pub(crate) fn has_exact_addresses() -> bool {
    HAS_EXACT_ADDRESSES.load(Relaxed)
}

const COPY_WITHOUT_WAKING: u64 = 1;
const ZERO_WITHOUT_WAKING: u64 = 1;
const COPY_PROTECTED: u64 = 2;
const CONTINUE_WITHOUT_WAKING: u64 = 1;
const CONTINUE_PROTECTED: u64 = 2;
const PROTECT: u64 = 1;
const UNPROTECT_WITHOUT_WAKING: u64 = 2;

/// What the kernel's userfaultfd can do.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Features(u64);

impl Features {
    /// Whether the kernel has the features that upager needs, of which write-protection came last.
    pub fn are_enough(self) -> bool {
        self.0 & u64::from(REQUIRED_FEATURES) == u64::from(REQUIRED_FEATURES)
    }

    /// Whether the kernel has `UFFDIO_MOVE`, as it does since Linux 6.8.
    pub fn can_move(self) -> bool {
        self.0 & u64::from(raw::UFFD_FEATURE_MOVE) != 0
    }
}

/// A thread that waits for a page.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Message {
    /// The very byte that was touched, if [`has_exact_addresses`].
    pub address: Address,
    pub access: Access,
    /// The page was there, but write-protected.
    pub was_protected: bool,
    /// The faulting thread, as the program's pid namespace numbers it.
    pub thread: u32,
}

#[derive(Debug)]
pub(crate) struct Uffd(OwnedFd);

impl Uffd {
    /// One for this process that also hears of the kernel's faults, if there is a right to that.
    pub fn create_full() -> nix::Result<Self> {
        Self::create(0)
    }

    /// One for this process that hears only of the faults of its own code. Anyone may have that.
    pub fn create_rootless() -> nix::Result<Self> {
        Self::create(USER_MODE_ONLY)
    }

    fn create(extra_flags: u64) -> nix::Result<Self> {
        // SAFETY: the call takes no pointer, and returns a new descriptor.
        let made = unsafe {
            super::new_descriptor(libc::syscall(libc::SYS_userfaultfd, FLAGS | extra_flags))
        };
        made.map(Self)
            .or_else(|errno| Self::create_from(&open_device().map_err(|_| errno)?, extra_flags))
    }

    fn create_from(device: &File, extra_flags: u64) -> nix::Result<Self> {
        // SAFETY: the request takes no pointer, and returns a new descriptor.
        unsafe {
            super::new_descriptor(
                libc::ioctl(device.as_raw_fd(), NEW_FROM_DEVICE as _, FLAGS | extra_flags).into(),
            )
        }
        .map(Self)
    }

    /// Asks a new userfaultfd for the kernel's features. It cannot be used afterwards.
    pub fn features(self) -> nix::Result<Features> {
        self.handshake(0)
    }

    /// Readies a new userfaultfd for use.
    pub fn enable(&self) -> nix::Result<Features> {
        self.enable_with(0)
    }

    /// The same, but a fault raises `SIGBUS` instead of waiting.
    pub fn enable_with_signals(&self) -> nix::Result<Features> {
        self.enable_with(raw::UFFD_FEATURE_SIGBUS)
    }

    fn enable_with(&self, more: u32) -> nix::Result<Features> {
        match self.handshake(REQUIRED_FEATURES | more | raw::UFFD_FEATURE_EXACT_ADDRESS) {
            Err(Errno::EINVAL) => {
                HAS_EXACT_ADDRESSES.store(false, Relaxed);
                self.handshake(REQUIRED_FEATURES | more)
            }
            enabled => enabled,
        }
    }

    /// Whether a page of shared memory can be mapped write-protected, as it can since Linux 6.4. The
    /// kernel checks the mode of a request before it finds that the range is not registered.
    pub fn can_protect_shared(self) -> bool {
        let unregistered = Span::covering(Address((&raw const self).addr() as u64), 1);
        self.enable().is_ok() && self.map_existing(unregistered, true) == Err(Errno::ENOENT)
    }

    fn handshake(&self, features: u32) -> nix::Result<Features> {
        let mut api = raw::uffdio_api { api: 0xaa, features: features.into(), ioctls: 0 };
        self.request(ioctl::UFFDIO_API, &mut api).map(|()| Features(api.features))
    }

    /// From now on, a touch of a missing page and a write to a protected one are reported.
    pub fn register(&self, span: Span) -> nix::Result<()> {
        self.register_as(span, raw::UFFDIO_REGISTER_MODE_MISSING | raw::UFFDIO_REGISTER_MODE_WP)
    }

    /// The same for shared memory, where a page that is there but not mapped is reported too.
    pub fn register_shared(&self, span: Span) -> nix::Result<()> {
        let modes = raw::UFFDIO_REGISTER_MODE_MISSING | raw::UFFDIO_REGISTER_MODE_WP;
        self.register_as(span, modes | raw::UFFDIO_REGISTER_MODE_MINOR)
    }

    /// Lets pages be moved into `span`, where a missing page is no event.
    pub fn register_as_destination(&self, span: Span) -> nix::Result<()> {
        self.register_as(span, raw::UFFDIO_REGISTER_MODE_WP)
    }

    fn register_as(&self, span: Span, mode: u32) -> nix::Result<()> {
        self.request(
            ioctl::UFFDIO_REGISTER,
            &mut raw::uffdio_register { range: range(span), mode: mode.into(), ioctls: 0 },
        )
    }

    pub fn unregister(&self, span: Span) -> nix::Result<()> {
        self.request(ioctl::UFFDIO_UNREGISTER, &mut range(span))
    }

    /// Fills missing pages and wakes no one. On failure, also says how many bytes went in.
    pub fn copy(&self, to: Address, bytes: &[u8], protected: bool) -> Result<(), (Errno, usize)> {
        let mode = COPY_WITHOUT_WAKING | if protected { COPY_PROTECTED } else { 0 };
        let mut copy = raw::uffdio_copy {
            dst: to.0,
            src: bytes.as_ptr() as u64,
            len: bytes.len() as u64,
            mode,
            copy: 0,
        };
        // A partial copy does not report its cause. Trying the rest does, if the cause persists.
        while let Err(errno) = self.request(ioctl::UFFDIO_COPY, &mut copy) {
            let done @ 1.. = copy.copy.max(0) as u64 else {
                return Err((errno, (copy.dst - to.0) as usize));
            };
            (copy.dst, copy.src, copy.len, copy.copy) =
                (copy.dst + done, copy.src + done, copy.len - done, 0);
        }
        Ok(())
    }

    /// Maps the zero page at missing pages, and wakes no one. On failure, also says where it stopped.
    pub fn zero(&self, mut span: Span) -> Result<(), (Errno, Address)> {
        loop {
            let mut zero =
                raw::uffdio_zeropage { range: range(span), mode: ZERO_WITHOUT_WAKING, zeropage: 0 };
            match self.request(ioctl::UFFDIO_ZEROPAGE, &mut zero) {
                Err(_) if zero.zeropage > 0 => span.start = span.start + zero.zeropage as u64,
                done => return done.map_err(|errno| (errno, span.start)),
            }
        }
    }

    /// Maps pages that the file behind `span` has, and wakes no one. Since Linux 6.4.
    pub fn map_existing(&self, span: Span, protected: bool) -> nix::Result<()> {
        let mode = CONTINUE_WITHOUT_WAKING | if protected { CONTINUE_PROTECTED } else { 0 };
        let mut request = raw::uffdio_continue { range: range(span), mode, mapped: 0 };
        self.request(ioctl::UFFDIO_CONTINUE, &mut request)
    }

    /// Moves pages of this process and wakes no one. On failure, also says how many bytes went.
    pub fn move_pages(&self, from: Span, to: Address) -> Result<(), (Errno, u64)> {
        let mut request = [to.0, from.start.0, from.len(), MOVE_WITHOUT_WAKING, 0];
        self.request(MOVE as u32, &mut request)
            .map_err(|errno| (errno, (request[4] as i64).max(0) as u64))
    }

    pub fn protect(&self, span: Span) -> nix::Result<()> {
        self.request(
            ioctl::UFFDIO_WRITEPROTECT,
            &mut raw::uffdio_writeprotect { range: range(span), mode: PROTECT },
        )
    }

    pub fn unprotect(&self, span: Span) -> nix::Result<()> {
        let mut request =
            raw::uffdio_writeprotect { range: range(span), mode: UNPROTECT_WITHOUT_WAKING };
        self.request(ioctl::UFFDIO_WRITEPROTECT, &mut request)
    }

    /// Lets the threads that wait in `span` try again.
    pub fn wake(&self, span: Span) -> nix::Result<()> {
        self.request(ioctl::UFFDIO_WAKE, &mut range(span))
    }

    /// Passes on the faults that wait, up to a batch, without blocking. Other events need only be read.
    pub fn read(&self, mut on_fault: impl FnMut(Message)) -> nix::Result<()> {
        const MESSAGE: usize = size_of::<raw::uffd_msg>();
        let mut buffer = [0u8; 16 * MESSAGE];
        let length = match nix::unistd::read(&self.0, &mut buffer) {
            Err(Errno::EAGAIN) => 0,
            other => other?,
        };
        for message in buffer[..length].chunks_exact(MESSAGE) {
            let word =
                |at: usize| u64::from_ne_bytes(message[at..at + 8].try_into().expect("8 bytes"));
            let has = |flag: u32| word(8) & u64::from(flag) != 0;
            if u32::from(message[0]) == raw::UFFD_EVENT_PAGEFAULT {
                on_fault(Message {
                    address: Address(word(16)),
                    access: if has(raw::UFFD_PAGEFAULT_FLAG_WRITE) {
                        Access::Write
                    } else {
                        Access::Read
                    },
                    was_protected: has(raw::UFFD_PAGEFAULT_FLAG_WP),
                    thread: word(24) as u32,
                });
            }
        }
        Ok(())
    }

    fn request<T>(&self, request: u32, argument: &mut T) -> nix::Result<()> {
        // SAFETY: each caller above pairs a request with the structure that it takes. The kernel
        // writes only to that structure and to missing pages of registered ranges.
        Errno::result(unsafe {
            libc::ioctl(self.0.as_raw_fd(), request as _, std::ptr::from_mut(argument))
        })
        .map(drop)
    }
}

pub(crate) fn open_device() -> std::io::Result<File> {
    File::options().read(true).write(true).open(DEVICE)
}

fn range(span: Span) -> raw::uffdio_range {
    raw::uffdio_range { start: span.start.0, len: span.len() }
}

impl From<OwnedFd> for Uffd {
    fn from(descriptor: OwnedFd) -> Self {
        Self(descriptor)
    }
}

impl AsFd for Uffd {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl Message {
    /// Turns the kernel's message into the fault that the page machine takes.
    pub fn fault_in(self, space: SpaceId, received: std::time::Instant) -> Fault {
        let Self { address, access, was_protected, thread } = self;
        Fault { space, thread, address, access, was_protected, received }
    }
}
