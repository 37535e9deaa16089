//! File calls that the standard library lacks.

use std::fs::{File, Permissions};
use std::io::{self, IoSlice};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::path::Path;
use std::sync::OnceLock;

use memmap2::{Advice, Mmap, MmapOptions};
use nix::errno::Errno;
use nix::fcntl::{FallocateFlags, FcntlArg, OFlag, fallocate, fcntl};
use nix::sys::resource::{RLIM_INFINITY, Resource, getrlimit};

use crate::page::PAGE_SIZE;

/// What is mapped counts as the process's resident memory, so there is a limit to it.
const MAPPED_PARTS: usize = 16;
const MAPPED_PART: u64 = 16 << 20;

/// The start of a file of our own, mapped in parts as they are needed.
#[derive(Default)]
pub(crate) struct MappedHead([OnceLock<Option<Mmap>>; MAPPED_PARTS]);

impl MappedHead {
    /// The page at `offset`, which is not written while the bytes are in use.
    pub fn page(&self, file: &File, offset: u64) -> Option<&[u8]> {
        let (index, within) = (offset / MAPPED_PART, (offset % MAPPED_PART) as usize);
        let map = || {
            // Under a limit on addresses, the heap needs them more.
            getrlimit(Resource::RLIMIT_AS).ok().filter(|limit| limit.0 == RLIM_INFINITY)?;
            let mut options = MmapOptions::new();
            // SAFETY: the file has no name, so only its owner writes it, and not the pages in use.
            let map =
                unsafe { options.offset(index * MAPPED_PART).len(MAPPED_PART as usize).map(file) };
            map.ok().filter(|map| map.advise(Advice::DontDump).is_ok())
        };
        Some(&self.0.get(index as usize)?.get_or_init(map).as_ref()?[within..][..PAGE_SIZE])
    }
}

/// A file for evicted pages. It has no name and mode 0600, since they hold a program's secrets.
pub(crate) fn create_unnamed(directory: &Path, flags: OFlag) -> io::Result<File> {
    let file = tempfile::tempfile_in(directory)?;
    file.set_permissions(Permissions::from_mode(0o600))?;
    fcntl(&file, FcntlArg::F_SETFL(OFlag::O_NOATIME | flags))?;
    Ok(file)
}

pub(crate) fn write_all_vectored_at(
    file: &File,
    mut rest: &mut [IoSlice],
    mut offset: u64,
) -> io::Result<()> {
    while !rest.is_empty() {
        let batch = &rest[..rest.len().min(libc::UIO_MAXIOV as usize)];
        let written = match nix::sys::uio::pwritev(file, batch, offset as i64) {
            Ok(0) => return Err(io::ErrorKind::WriteZero.into()),
            Err(Errno::EINTR) => 0,
            other => other?,
        };
        IoSlice::advance_slices(&mut rest, written);
        offset += written as u64;
    }
    Ok(())
}

/// Fills `bytes` if that needs no device, and returns whether it did.
pub(crate) fn read_cached(file: &File, bytes: &mut [u8], offset: u64) -> io::Result<bool> {
    let vector = libc::iovec { iov_base: bytes.as_mut_ptr().cast(), iov_len: bytes.len() };
    // SAFETY: the vector describes `bytes`, which is ours to write.
    match Errno::result(unsafe {
        libc::preadv2(file.as_raw_fd(), &raw const vector, 1, offset as i64, libc::RWF_NOWAIT)
    }) {
        Ok(length) => Ok(length as usize == bytes.len()),
        Err(Errno::EAGAIN) => Ok(false),
        // tmpfs and some others cannot tell.
        Err(Errno::EOPNOTSUPP) => file.read_exact_at(bytes, offset).map(|()| true),
        Err(errno) => Err(errno.into()),
    }
}

/// Frees the blocks of a range, which then reads as zeros. A file system that cannot keeps them.
pub(crate) fn punch_hole(file: &File, offset: u64, length: u64) {
    let punch = FallocateFlags::FALLOC_FL_PUNCH_HOLE | FallocateFlags::FALLOC_FL_KEEP_SIZE;
    _ = fallocate(file, punch, offset as i64, length as i64);
}
