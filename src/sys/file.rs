//! File calls that the standard library lacks.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::FileExt;

use nix::errno::Errno;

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
