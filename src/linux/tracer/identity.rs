//! Programs that are to run with other rights than their caller's.

use std::fs;
use std::os::unix::fs::MetadataExt;

use linux_raw_sys::general::CAP_SYS_ADMIN;
use nix::sys::statvfs::{FsFlags, statvfs};

use super::error::{Result, fatal};
use crate::linux::sys::ptrace::Tracee;
use crate::linux::sys::{file, procfs};

/// Checks a task after an exec. Without root, upager can follow only a program that gains no rights.
pub(super) fn check(tracee: Tracee) -> Result {
    let (task, program) = (tracee.0, format!("/proc/{}/exe", tracee.0));
    let (Ok(facts), status) = (fs::metadata(&program), procfs::status(task)?) else {
        return Ok(());
    };
    let has = |bits: u32| facts.mode() & bits == bits;
    let lacks = if has(libc::S_ISUID) && status.euid != facts.uid() {
        "is setuid"
    } else if has(libc::S_ISGID | libc::S_IXGRP) && status.egid != facts.gid() {
        "is setgid"
    } else if status.capprm == 0 && file::has_capabilities(program.as_ref()) {
        "has file capabilities"
    } else {
        return Ok(());
    };
    // In each of these cases the program would gain no rights without upager either.
    let users = |of: &str| fs::read_link(format!("/proc/{of}/ns/user")).ok();
    if procfs::status(nix::unistd::gettid())?.capeff >> CAP_SYS_ADMIN & 1 != 0
        || nix::sys::prctl::get_no_new_privs()?
        || statvfs(&*program)?.flags().contains(FsFlags::ST_NOSUID)
        || users("self") != users(&task.to_string())
    {
        return Ok(());
    }
    fatal(format!(
        "{} {lacks}, which has no effect under an upager that is not root; use `sudo upager run --user \"$USER\"`",
        fs::read_link(&program)?.display()
    ))
}
