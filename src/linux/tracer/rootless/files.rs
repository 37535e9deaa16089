//! What a program's descriptor refers to, as far as a large transfer depends on it.

use std::fs;
use std::os::unix::fs::{FileTypeExt, MetadataExt};

use nix::fcntl::{FcntlArg, fcntl};
use nix::sys::stat::{major, minor};
use nix::sys::statfs::{TMPFS_MAGIC, statfs};

use crate::linux::sys::procfs;
use crate::linux::sys::ptrace::Tracee;
use crate::model::page::Access;

/// A device and an inode.
pub(super) type FileId = (u64, u64);

pub(super) enum Kind {
    /// `/dev/null`, which leaves the buffer alone.
    Null,
    /// A file for which several small transfers do the same as one large one.
    Divisible(Divisible),
    /// One read returns no more than this.
    Pipe {
        capacity: u64,
    },
    Other,
}

pub(super) struct Divisible {
    /// `None` for a device that has no position.
    pub id: Option<FileId>,
    pub size: Option<u64>,
    pub position: u64,
    pub is_direct: bool,
}

fn path(task: Tracee, descriptor: u32) -> String {
    format!("/proc/{}/fd/{descriptor}", task.0)
}

pub(super) fn id(task: Tracee, descriptor: u32) -> Option<FileId> {
    fs::metadata(path(task, descriptor)).ok().map(|file| (file.dev(), file.ino()))
}

/// `access` is the kernel's to the buffer, so a read of the file is a write.
pub(super) fn kind(task: Tracee, descriptor: u32, access: Access) -> Option<Kind> {
    let file = fs::metadata(path(task, descriptor)).ok()?;
    let (form, is_read) = (file.file_type(), access == Access::Write);
    if form.is_char_device() {
        return Some(match (major(file.rdev()), minor(file.rdev())) {
            (1, 3) => Kind::Null,
            // /dev/zero and /dev/urandom.
            (1, 5 | 9) => {
                Kind::Divisible(Divisible { id: None, size: None, position: 0, is_direct: false })
            }
            _ => Kind::Other,
        });
    }
    if form.is_fifo() && is_read {
        let pipe = task.copy_of_file(descriptor.into()).ok()?;
        return Some(Kind::Pipe { capacity: fcntl(pipe, FcntlArg::F_GETPIPE_SZ).ok()? as u64 });
    }
    // In /proc, /sys and their like, each call is a message.
    let is_stored = || {
        statfs(&*path(task, descriptor))
            .is_ok_and(|system| system.blocks() > 0 || system.filesystem_type() == TMPFS_MAGIC)
    };
    if !(form.is_block_device() || form.is_file() && (file.blocks() > 0 || is_stored())) {
        return Some(Kind::Other);
    }
    let procfs::Descriptor { flags, position, .. } = procfs::descriptor(task.0, descriptor).ok()?;
    // An append is atomic against any process. A piece that began at the limit would raise SIGXFSZ.
    if !is_read && (flags & libc::O_APPEND != 0 || !procfs::may_write_any_size(task.0)) {
        return Some(Kind::Other);
    }
    Some(Kind::Divisible(Divisible {
        id: Some((file.dev(), file.ino())),
        size: (is_read && form.is_file()).then_some(file.len()),
        position,
        is_direct: flags & libc::O_DIRECT != 0,
    }))
}
