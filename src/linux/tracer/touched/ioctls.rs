//! The table's entry for `ioctl`.

use linux_raw_sys::ioctl::*;

use super::needs::{Arguments, Collector, count};
use crate::model::page::Access::Write;

/// The largest structure that a terminal's or a socket's request takes is smaller.
const SMALL: u64 = 128;
const EXTENT: u64 = 56;

pub(super) fn ioctl(collector: &mut Collector, [_, request, argument, ..]: Arguments) {
    let request = request as u32;
    // Newer requests tell the size of their argument, but not whether it holds pointers.
    let size = u64::from(request >> 16 & 0x3fff);
    match request {
        TIOCLINUX => collector.guess(argument, SMALL),
        // Terminals, and what all files share, such as FIONREAD. Then sockets and interfaces.
        _ if request >> 8 & 0xff == u32::from(b'T') => {
            collector.add(argument, size.max(SMALL), Write)
        }
        SIOCGIFCONF => {
            if let Some([length, buffer]) = collector.structure(argument, Write) {
                collector.add(buffer, count(length), Write);
            }
        }
        FIOSETOWN..=SIOCGSTAMP | SIOCGIFNAME..=SIOCSIFTXQLEN => {
            collector.add(argument, SMALL, Write)
        }
        FS_IOC_FIEMAP => {
            if let Some([.., extents]) = collector.structure::<4>(argument, Write) {
                collector.add(argument, size + EXTENT * count(extents), Write);
            }
        }
        FICLONE | FICLONERANGE | FS_IOC_GETFLAGS | FS_IOC_SETFLAGS | FS_IOC_GETVERSION
        | FS_IOC_FSGETXATTR | FS_IOC_FSSETXATTR | FIGETBSZ | BLKGETSIZE | BLKGETSIZE64
        | BLKSSZGET | BLKPBSZGET | RNDGETENTCNT => collector.add(argument, SMALL, Write),
        _ => collector.guess(argument, if size == 0 { SMALL } else { size }),
    }
}
