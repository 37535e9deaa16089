//! Has a task make a userfaultfd for its address space, even if it has dropped its privileges.

use std::fs::File;
use std::io::IoSlice;
use std::os::fd::AsRawFd;

use nix::errno::Errno;
use nix::sys::socket::{ControlMessage, MsgFlags, sendmsg};

use super::inject::{Injector, refused};
use crate::process::access::Mode;
use crate::process::error::{Error, Result};
use crate::space::Annex;
use crate::sys::mailbox::{Mailbox, layout};
use crate::sys::uffd;

/// Returns its number in the task.
pub(super) fn create(
    injector: &mut Injector,
    annex: Annex,
    mailbox: &mut Mailbox,
    mode: Mode,
) -> Result<u64> {
    let flags = uffd::FLAGS | if mode == Mode::Rootless { uffd::USER_MODE_ONLY } else { 0 };
    match injector.try_call(libc::SYS_userfaultfd, &[flags])? {
        Ok(number) => Ok(number),
        Err(Errno::EPERM) if mode == Mode::Full => {
            let device = uffd::open_device().map_err(|cause| {
                Error::Fatal(format!("it has lost the right to use userfaultfd, and {} cannot stand in: {cause}; see `upager doctor`", uffd::DEVICE))
            })?;
            let lent = lend(injector, annex, mailbox, &device)?;
            let number =
                injector.call("ioctl", libc::SYS_ioctl, &[lent, uffd::NEW_FROM_DEVICE, flags])?;
            injector.call("close", libc::SYS_close, &[lent]).map(|_| number)
        }
        Err(errno) => Err(refused("userfaultfd", errno)),
    }
}

/// Passes `file` into the task over a socket pair, and returns its number there.
fn lend(injector: &mut Injector, annex: Annex, mailbox: &mut Mailbox, file: &File) -> Result<u64> {
    const PAIR: usize = layout::SCRATCH;
    const HEADER: usize = PAIR + 8;
    const CONTROL: usize = HEADER + size_of::<libc::msghdr>();
    const CONTROL_SIZE: u64 = size_of::<libc::cmsghdr>() as u64 + 8;
    let number_at = |mailbox: &Mailbox, offset| {
        let mut bytes = [0; 4];
        mailbox.read(offset, &mut bytes);
        u64::from(u32::from_ne_bytes(bytes))
    };
    let arguments = [libc::AF_UNIX as u64, libc::SOCK_DGRAM as u64, 0, annex.mailbox(PAIR).0];
    injector.call("socketpair", libc::SYS_socketpair, &arguments)?;
    let (near, far) = (number_at(mailbox, PAIR), number_at(mailbox, PAIR + 4));
    let socket = injector.task().copy_descriptor(far)?;
    let rights = [ControlMessage::ScmRights(&[file.as_raw_fd()])];
    sendmsg::<()>(socket.as_raw_fd(), &[IoSlice::new(&[])], &rights, MsgFlags::empty(), None)?;
    injector.call("close", libc::SYS_close, &[far])?;
    mailbox.write_words(
        HEADER,
        &[0, 0, 0, 0, annex.mailbox(CONTROL).0, CONTROL_SIZE, 0, 0, 0, u64::MAX],
    );
    injector.call(
        "recvmsg",
        libc::SYS_recvmsg,
        &[near, annex.mailbox(HEADER).0, libc::MSG_DONTWAIT as u64],
    )?;
    injector.call("close", libc::SYS_close, &[near])?;
    Ok(number_at(mailbox, CONTROL + size_of::<libc::cmsghdr>()))
}
