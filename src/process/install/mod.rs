//! Gives a new address space its userfaultfd, its annex and its agent.

mod agent;
mod userfaultfd;

use std::fs::File;
use std::io::ErrorKind;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::FileExt;

use libc::{
    MAP_ANONYMOUS, MAP_FIXED, MAP_NORESERVE, MAP_PRIVATE, MAP_SHARED, PROT_EXEC, PROT_READ,
    PROT_WRITE,
};

use nix::fcntl::{FcntlArg, SealFlag, fcntl};

use super::inject::{Injector, refused};
use super::{Mode, Trouble};
use crate::address::{Address, PAGE};
use crate::space::Annex;
use crate::sys::mailbox::{Mailbox, layout};
use crate::sys::procfs::{self, TaskStatus};
use crate::sys::ptrace::Tracee;
use crate::sys::x86_64;

const READ_WRITE: u64 = (PROT_READ | PROT_WRITE) as u64;
/// Two strings lie behind the agent's code: its name, and its working directory.
const STRINGS: &[u8] = b"upager-agent\0/\0";
const NAME_AT: u64 = PAGE - 16;
const ROOT_AT: u64 = NAME_AT + 13;

pub(super) struct Installed {
    pub agent: Tracee,
    pub uffd: OwnedFd,
    pub uffd_number: u64,
    pub mailbox: OwnedFd,
}

/// After an exec. A forked child has its parent's annex.
pub(super) fn map_annex(injector: &mut Injector, memory: &File) -> Result<Annex, Trouble> {
    let flags = (MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE) as u64;
    let annex = Annex(Address(injector.call(
        "mmap",
        libc::SYS_mmap,
        &[0, Annex::SIZE, READ_WRITE, flags, u64::MAX, 0],
    )?));
    memory.write_all_at(x86_64::agent_code(), annex.code().0)?;
    memory.write_all_at(STRINGS, annex.code().0 + NAME_AT)?;
    injector.call(
        "mprotect",
        libc::SYS_mprotect,
        &[annex.code().0, PAGE, (PROT_READ | PROT_EXEC) as u64],
    )?;
    // Where this is forbidden, the program has no such pages either.
    _ = injector.try_call(
        libc::SYS_mprotect,
        &[annex.executable_transit().0, PAGE, READ_WRITE | PROT_EXEC as u64],
    )?;
    Ok(annex)
}

/// Also returns the child's memory. An ordinary user cannot reach into a process that is not
/// dumpable, so such a child is dumpable until it has its agent.
pub(super) fn install_in_child(
    injector: &mut Injector,
    annex: Annex,
    mode: Mode,
) -> Result<(File, Installed), Trouble> {
    let child = injector.task().0;
    match procfs::open_memory(child) {
        Err(error) if error.kind() == ErrorKind::PermissionDenied => {}
        memory => return Ok((memory?, install(injector, annex, mode, false)?)),
    }
    let set_dumpable = |injector: &mut Injector, is_dumpable: bool| {
        injector.call("prctl", libc::SYS_prctl, &[libc::PR_SET_DUMPABLE as u64, is_dumpable.into()])
    };
    set_dumpable(injector, true)?;
    let (memory, installed) = (procfs::open_memory(child)?, install(injector, annex, mode, false)?);
    set_dumpable(injector, false).inspect_err(|_| end(installed.agent))?;
    Ok((memory, installed))
}

/// Whether the process would adopt its own orphaned grandchild. Ask before the mailbox is mapped.
pub(super) fn is_subreaper(
    injector: &mut Injector,
    annex: Annex,
    memory: &File,
) -> Result<bool, Trouble> {
    let (mut flag, at) = ([0; 4], annex.mailbox(0).0);
    _ = injector.try_call(libc::SYS_prctl, &[libc::PR_GET_CHILD_SUBREAPER as u64, at])?;
    memory.read_exact_at(&mut flag, at)?;
    Ok(flag != [0; 4])
}

/// A helper that shares the program's memory, but not its descriptors, does the work. The agent is
/// the helper's orphan, so the program cannot wait for it. A process that adopts orphans keeps the
/// helper itself as its agent, which is a child that a plain `wait` overlooks.
pub(super) fn install(
    injector: &mut Injector,
    annex: Annex,
    mode: Mode,
    is_subreaper: bool,
) -> Result<Installed, Trouble> {
    let status = TaskStatus::of(injector.task().0)?;
    let is_privileged = status.field("CapPrm").contains(|digit| digit != '0')
        || status.field("Uid").split('\t').any(|id| id == "0");
    let adopts_orphans = is_subreaper || status.inner_id() == Some(1);
    let (helper, helper_id) = clone_sharing_memory(injector)?;
    let equipped = equip(helper, annex, mode, adopts_orphans);
    if equipped.is_err() || !adopts_orphans {
        end(helper);
    }
    let finish = |(installed, mailbox): (Installed, Mailbox)| {
        agent::start(installed.agent, annex, mailbox, is_privileged)
            .inspect_err(|_| end(installed.agent))
            .map(|()| installed)
    };
    let installed = equipped.and_then(finish).map_err(|trouble| match trouble {
        Trouble::Gone => Trouble::AgentGone("its agent was killed as it started".into()),
        other => other,
    })?;
    if !adopts_orphans {
        injector
            .call("wait4", libc::SYS_wait4, &[helper_id, 0, libc::__WALL as u64, 0])
            .inspect_err(|_| end(installed.agent))?;
    }
    Ok(installed)
}

fn equip(
    helper: Tracee,
    annex: Annex,
    mode: Mode,
    is_agent: bool,
) -> Result<(Installed, Mailbox), Trouble> {
    let mut backlog = super::Backlog::new();
    let injector = &mut Injector::after_call(helper, &mut backlog)?;
    // The agent must hold no pipe open.
    injector.call("close_range", libc::SYS_close_range, &[0, u32::MAX.into(), 0])?;
    let (file, mut mailbox) = share_mailbox(injector, annex)?;
    let uffd_number = userfaultfd::create(injector, annex, &mut mailbox, mode)?;
    let uffd = helper.copy_descriptor(uffd_number)?;
    let agent = if is_agent { helper } else { clone_sharing_memory(injector)?.0 };
    Ok((Installed { agent, uffd, uffd_number, mailbox: file }, mailbox))
}

fn share_mailbox(injector: &mut Injector, annex: Annex) -> Result<(OwnedFd, Mailbox), Trouble> {
    let flags = u64::from(libc::MFD_CLOEXEC | libc::MFD_ALLOW_SEALING);
    let number = injector.call(
        "memfd_create",
        libc::SYS_memfd_create,
        &[annex.code().0 + NAME_AT, flags],
    )?;
    let file = injector.task().copy_descriptor(number)?;
    nix::unistd::ftruncate(&file, layout::SIZE as i64)?;
    fcntl(&file, FcntlArg::F_ADD_SEALS(SealFlag::F_SEAL_SHRINK | SealFlag::F_SEAL_GROW))?;
    let flags = (MAP_SHARED | MAP_FIXED) as u64;
    injector.call(
        "mmap",
        libc::SYS_mmap,
        &[annex.mailbox(0).0, layout::SIZE as u64, READ_WRITE, flags, number, 0],
    )?;
    injector.call("close", libc::SYS_close, &[number])?;
    let mailbox = Mailbox::map(file.as_fd())?;
    Ok((file, mailbox))
}

/// Returns the stopped child, and the id by which its parent knows it.
fn clone_sharing_memory(injector: &mut Injector) -> Result<(Tracee, u64), Trouble> {
    let inner_id = injector.try_call(libc::SYS_clone, &[libc::CLONE_VM as u64]);
    let child = injector.child.take();
    let inner_id = inner_id
        .inspect_err(|_| child.into_iter().for_each(end))?
        .map_err(|errno| refused("clone", errno))?;
    let child = child.ok_or(Trouble::Gone)?;
    child.wait()?;
    Ok((child, inner_id))
}

/// Kills a task of upager's own, and waits until it has let go of the program's memory.
pub(super) fn end(task: Tracee) {
    task.signal(libc::SIGKILL);
    // One that is stopped on its way out does not notice the signal.
    _ = task.resume(0);
    while task.wait().is_ok_and(|status| !status.is_death()) {
        _ = task.resume(0);
    }
}
