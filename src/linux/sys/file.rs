//! File calls that the standard library lacks.

use std::ffi::CStr;
use std::fs::{File, Permissions};
use std::io::{self, IoSlice};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::path::Path;

use nix::NixPath;
use nix::errno::Errno;
use nix::fcntl::{FallocateFlags, FcntlArg, OFlag, fallocate, fcntl};
use nix::unistd::{Whence, lseek};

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
        // tmpfs and some other file systems do not support `RWF_NOWAIT`.
        Err(Errno::EOPNOTSUPP) => file.read_exact_at(bytes, offset).map(|()| true),
        Err(errno) => Err(errno.into()),
    }
}

/// Frees the blocks of a range, which then reads as zeros. A file system that cannot keeps them.
pub(crate) fn punch_hole(file: &File, offset: u64, length: u64) {
    let punch = FallocateFlags::FALLOC_FL_PUNCH_HOLE | FallocateFlags::FALLOC_FL_KEEP_SIZE;
    _ = fallocate(file, punch, offset as i64, length as i64);
}

/// Whether `offset` lies before the file's end, and in no hole. It moves the file's position.
pub(crate) fn has_data_at(file: &File, offset: u64) -> bool {
    lseek(file, offset as i64, Whence::SeekData) == Ok(offset as i64)
}

/// Whether an exec of the file grants capabilities.
pub(crate) fn has_capabilities(path: &Path) -> bool {
    let name = c"security.capability".as_ptr();
    // SAFETY: both are C strings, and with a size of 0 nothing is written.
    let size =
        |path: &CStr| unsafe { libc::getxattr(path.as_ptr(), name, std::ptr::null_mut(), 0) };
    path.with_nix_path(size).is_ok_and(|size| size > 0)
}

/// Whether this process has a descriptor with `O_DIRECT`. With more than `most` descriptors it says
/// yes without looking.
pub(crate) fn may_have_direct_descriptor(most: usize) -> bool {
    let Ok(entries) = std::fs::read_dir("/proc/thread-self/fd") else { return true };
    let numbers = entries.flatten().filter_map(|it| it.file_name().to_str()?.parse::<i32>().ok());
    numbers.enumerate().any(|(index, number)| {
        // SAFETY: it only asks, and fails for a descriptor that has been closed.
        let flags = unsafe { libc::fcntl(number, libc::F_GETFL) };
        index >= most || flags >= 0 && flags & libc::O_DIRECT != 0
    })
}
