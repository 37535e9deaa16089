//! Has a task make a userfaultfd for its address space, even if it has dropped its privileges.

use nix::errno::Errno;

use super::channel::lend;
use super::inject::{Injector, refused};
use crate::linux::space::program::Annex;
use crate::linux::sys::mailbox::layout;
use crate::linux::sys::uffd;
use crate::linux::tracer::access::Mode;
use crate::linux::tracer::error::{Error, Result};

/// Returns its number in the task.
pub(super) fn create(injector: &mut Injector, annex: Annex, mode: Mode) -> Result<u64> {
    let flags = uffd::FLAGS | if mode == Mode::Rootless { uffd::USER_MODE_ONLY } else { 0 };
    match injector.try_call(libc::SYS_userfaultfd, &[flags])? {
        Ok(number) => Ok(number),
        Err(Errno::EPERM) => {
            let device = uffd::open_device().map_err(|cause| {
                if cause.raw_os_error() == Some(libc::EMFILE) {
                    return cause.into();
                }
                // Faults of user code need no right, so only a filter can have refused them.
                if mode == Mode::Rootless {
                    return refused("userfaultfd", Errno::EPERM);
                }
                Error::Fatal(format!("it has lost the right to use userfaultfd, and {} cannot stand in: {cause}; add --mode rootless, or see `upager doctor`", uffd::DEVICE))
            })?;
            let lent = lend(injector, annex.mailbox(layout::SCRATCH), &device)?;
            let number =
                injector.call("ioctl", libc::SYS_ioctl, &[lent, uffd::NEW_FROM_DEVICE, flags])?;
            injector.call("close", libc::SYS_close, &[lent]).map(|_| number)
        }
        Err(errno) => Err(refused("userfaultfd", errno)),
    }
}
