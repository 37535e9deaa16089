//! Descriptors of other processes: passing them over a Unix socket, and looking into them.

use std::ffi::{CStr, CString};
use std::io::{self, IoSlice, IoSliceMut};
use std::ops::Range;
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::net::UnixStream;

use nix::sys::socket::{ControlMessage, ControlMessageOwned, MsgFlags, recvmsg, sendmsg};
use nix::unistd::Pid;

/// The kernel's limit for one message. With less room, the rest would be lost or leak.
const SCM_MAX_FD: usize = 253;

/// Returns how many of the bytes went. The descriptors go with the first.
pub(crate) fn send(socket: &UnixStream, bytes: &[u8], files: &[BorrowedFd]) -> io::Result<usize> {
    let numbers: Vec<RawFd> = files.iter().map(AsRawFd::as_raw_fd).collect();
    let rights = [ControlMessage::ScmRights(&numbers)];
    let rights = if files.is_empty() { &[][..] } else { &rights };
    let bytes = [IoSlice::new(bytes)];
    Ok(sendmsg::<()>(socket.as_raw_fd(), &bytes, rights, MsgFlags::MSG_NOSIGNAL, None)?)
}

/// Returns how many bytes came, and adds the descriptors that came with them to `files`.
pub(crate) fn receive(
    socket: &UnixStream,
    bytes: &mut [u8],
    files: &mut Vec<OwnedFd>,
) -> io::Result<usize> {
    let mut room = nix::cmsg_space!([RawFd; SCM_MAX_FD]);
    let mut bytes = [IoSliceMut::new(bytes)];
    let flags = MsgFlags::MSG_CMSG_CLOEXEC;
    let message = recvmsg::<()>(socket.as_raw_fd(), &mut bytes, Some(&mut room), flags)?;
    for control in message.cmsgs()? {
        if let ControlMessageOwned::ScmRights(numbers) = control {
            // SAFETY: the kernel has just made these descriptors, and nothing else knows them.
            files.extend(numbers.into_iter().map(|number| unsafe { OwnedFd::from_raw_fd(number) }));
        }
    }
    Ok(message.bytes)
}

/// What the kernel calls the protocol of a task's socket, such as `TCP`, `UNIX-STREAM` or `ALG`.
pub(crate) fn protocol_of(task: Pid, number: u32) -> Option<String> {
    let (path, mut name) = (CString::new(format!("/proc/{task}/fd/{number}")).ok()?, [0u8; 32]);
    let attribute = c"system.sockprotoname";
    // SAFETY: both are C strings, and the call fills at most the length given.
    unsafe {
        libc::getxattr(path.as_ptr(), attribute.as_ptr(), name.as_mut_ptr().cast(), name.len())
    };
    CStr::from_bytes_until_nul(&name)
        .ok()
        .filter(|it| !it.is_empty())
        .map(|it| it.to_string_lossy().into())
}

/// Whether the kernel does TLS on the socket.
pub(crate) fn has_tls(socket: &OwnedFd) -> bool {
    let (mut value, mut length) = ([0u8; 4], 4);
    // SAFETY: the call fills at most `length` bytes. If it fails, they stay zero.
    unsafe {
        libc::getsockopt(
            socket.as_raw_fd(),
            libc::SOL_TCP,
            libc::TCP_ULP,
            value.as_mut_ptr().cast(),
            &raw mut length,
        )
    };
    value == *b"tls\0"
}

/// Maps `length` bytes at `offset` of a file that cannot be read, and copies `part` of them.
pub(crate) fn read_mapped(
    file: &OwnedFd,
    offset: u64,
    length: usize,
    part: Range<usize>,
) -> io::Result<Vec<u8>> {
    assert!(part.start <= part.end && part.end <= length);
    let map = memmap2::MmapOptions::new().offset(offset).len(length).map_raw_read_only(file)?;
    let mut bytes = vec![0; part.len()];
    // SAFETY: the range is inside the mapping, and any value is a valid byte.
    unsafe { map.as_ptr().add(part.start).copy_to_nonoverlapping(bytes.as_mut_ptr(), part.len()) };
    Ok(bytes)
}

/// Writes `bytes` at `at` within a mapping of the file at `offset`, for a file that has no `write`.
pub(crate) fn write_mapped(file: &OwnedFd, offset: u64, at: usize, bytes: &[u8]) -> io::Result<()> {
    let map = memmap2::MmapOptions::new().offset(offset).len(at + bytes.len()).map_raw(file)?;
    // SAFETY: the range is inside the mapping, to which nothing here has a reference.
    unsafe { map.as_mut_ptr().add(at).copy_from_nonoverlapping(bytes.as_ptr(), bytes.len()) };
    Ok(())
}

/// Whether the file system can list the file's blocks, as one on a local disk can.
pub(crate) fn has_extents(file: &impl AsRawFd) -> bool {
    // A `struct fiemap` that asks for the number of extents in the first byte.
    let mut request = [0u64, 1, 0, 0];
    let code = linux_raw_sys::ioctl::FS_IOC_FIEMAP;
    // SAFETY: the request has room for no extent, so the call writes only to the request.
    unsafe { libc::ioctl(file.as_raw_fd(), code as _, request.as_mut_ptr()) == 0 }
}
