//! Passes a descriptor into a stopped task.

use std::fs::File;
use std::io::IoSlice;
use std::os::fd::AsRawFd;

use nix::sys::socket::{ControlMessage, MsgFlags, sendmsg};

use super::inject::Injector;
use crate::linux::tracer::error::Result;
use crate::machine::address::Address;

const HEADER: u64 = 8;
const CONTROL: u64 = HEADER + size_of::<libc::msghdr>() as u64;
const NUMBER: u64 = CONTROL + size_of::<libc::cmsghdr>() as u64;

/// Returns the file's number in the task. It overwrites a hundred bytes at `scratch`.
pub(super) fn lend(injector: &mut Injector, scratch: Address, file: &File) -> Result<u64> {
    let task = injector.task();
    let arguments = [libc::AF_UNIX as u64, libc::SOCK_DGRAM as u64, 0, scratch.0];
    injector.call("socketpair", libc::SYS_socketpair, &arguments)?;
    let pair = task.peek(scratch)?;
    let (near, far) = (u64::from(pair as u32), pair >> 32);
    let socket = task.copy_descriptor(far)?;
    let rights = [ControlMessage::ScmRights(&[file.as_raw_fd()])];
    sendmsg::<()>(socket.as_raw_fd(), &[IoSlice::new(&[])], &rights, MsgFlags::empty(), None)?;
    injector.call("close", libc::SYS_close, &[far])?;
    let words = [0, 0, 0, 0, scratch.0 + CONTROL, NUMBER + 8 - CONTROL, 0, 0, 0, u64::MAX];
    task.write(scratch + HEADER, words.map(u64::to_ne_bytes).as_flattened())?;
    let arguments = [near, scratch.0 + HEADER, libc::MSG_DONTWAIT as u64];
    injector.call("recvmsg", libc::SYS_recvmsg, &arguments)?;
    injector.call("close", libc::SYS_close, &[near])?;
    Ok(u64::from(task.peek(scratch + NUMBER)? as u32))
}
