//! Passes descriptors into a stopped helper task, and out of it.

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};

use nix::errno::Errno;
use nix::sys::socket::{getsockopt, sockopt};

use super::inject::Injector;
use crate::linux::sys::descriptors;
use crate::linux::tracer::error::{Error, Result};
use crate::machine::address::Address;

/// Offsets from the start of the scratch memory, where a `msghdr` lies.
const VECTOR: u64 = size_of::<libc::msghdr>() as u64;
const CONTROL: u64 = VECTOR + size_of::<libc::iovec>() as u64;
const NUMBER: u64 = CONTROL + size_of::<libc::cmsghdr>() as u64;
const BYTE: u64 = NUMBER + 8;

/// Returns the file's number in the task. It overwrites 128 bytes at `scratch`.
pub(super) fn lend(injector: &mut Injector, scratch: Address, file: &File) -> Result<u64> {
    let (theirs, ours) = connect(injector, scratch)?;
    descriptors::send(&ours, &[0], &[file.as_fd()])?;
    write_message(injector, scratch, u32::MAX.into())?;
    injector.call("recvmsg", libc::SYS_recvmsg, &[theirs, scratch.0, libc::MSG_DONTWAIT as u64])?;
    injector.call("close", libc::SYS_close, &[theirs])?;
    Ok(u64::from(injector.task().peek(scratch + NUMBER)? as u32))
}

/// A copy of the task's descriptor. It may overwrite the same bytes.
pub(super) fn borrow(injector: &mut Injector, scratch: Address, number: u64) -> Result<OwnedFd> {
    match injector.task().copy_descriptor(number) {
        Err(Errno::EPERM) => {}
        copy => return Ok(copy?),
    }
    let ((theirs, ours), mut files) = (connect(injector, scratch)?, Vec::new());
    write_message(injector, scratch, number)?;
    injector.call("sendmsg", libc::SYS_sendmsg, &[theirs, scratch.0, libc::MSG_DONTWAIT as u64])?;
    injector.call("close", libc::SYS_close, &[theirs])?;
    descriptors::receive(&ours, &mut [0], &mut files)?;
    files.pop().ok_or_else(|| io::Error::from(Errno::EMFILE).into())
}

/// One byte, and one descriptor.
fn write_message(injector: &Injector, scratch: Address, number: u64) -> Result {
    let rights = libc::SOL_SOCKET as u64 | (libc::SCM_RIGHTS as u64) << 32;
    let header = [0, 0, scratch.0 + VECTOR, 1, scratch.0 + CONTROL, BYTE - CONTROL, 0];
    let words =
        [&header[..], &[scratch.0 + BYTE, 1], &[NUMBER + 4 - CONTROL, rights, number]].concat();
    Ok(injector
        .task()
        .write(scratch, &Vec::from_iter(words.into_iter().flat_map(u64::to_ne_bytes)))?)
}

/// Returns the number of the task's end, and our end.
fn connect(injector: &mut Injector, scratch: Address) -> Result<(u64, UnixStream)> {
    let (task, kind) = (injector.task(), [libc::AF_UNIX as u64, libc::SOCK_STREAM as u64]);
    injector.call("socketpair", libc::SYS_socketpair, &[kind[0], kind[1], 0, scratch.0])?;
    let pair = task.peek(scratch)?;
    let (near, far) = (u64::from(pair as u32), pair >> 32);
    let copy = task.copy_descriptor(far);
    injector.call("close", libc::SYS_close, &[far])?;
    if copy.as_ref().err() != Some(&Errno::EPERM) {
        return Ok((near, copy?.into()));
    }
    // Docker refuses `pidfd_getfd`. A name serves instead, which needs one network namespace for both.
    injector.call("close", libc::SYS_close, &[near])?;
    let name = format!("upager-{:016x}", getrandom::u64().map_err(io::Error::other)?);
    let listener = UnixListener::bind_addr(&SocketAddr::from_abstract_name(&name)?)?;
    listener.set_nonblocking(true)?;
    let address = [&(libc::AF_UNIX as u16).to_ne_bytes()[..], &[0], name.as_bytes()].concat();
    task.write(scratch, &address)?;
    let socket = injector.call(
        "socket",
        libc::SYS_socket,
        &[kind[0], kind[1] | libc::SOCK_NONBLOCK as u64, 0],
    )?;
    injector.call("connect", libc::SYS_connect, &[socket, scratch.0, address.len() as u64])?;
    loop {
        let (stream, _) = listener.accept().map_err(Error::from)?;
        if getsockopt(&stream, sockopt::PeerCredentials)?.pid() == task.0.as_raw() {
            return Ok((socket, stream));
        }
    }
}
