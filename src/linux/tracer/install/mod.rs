//! Gives a new address space its userfaultfd, its annex (upager's own pages there) and its agent.

mod agent;
mod channel;
mod inject;
mod userfaultfd;

use std::fs::File;
use std::io::ErrorKind;
use std::os::fd::{AsFd, OwnedFd};

use agent::{NAME_AT, STRINGS};
pub(super) use inject::Injector;
use inject::refused;
use libc::{
    MAP_ANONYMOUS, MAP_FIXED, MAP_NORESERVE, MAP_PRIVATE, MAP_SHARED, PROT_EXEC, PROT_READ,
    PROT_WRITE,
};
use nix::fcntl::{FcntlArg, SealFlag, fcntl};

use super::access::Mode;
use super::error::{Error, Result, fatal};
use super::link::{NewSpace, Reply, Request, SpaceRequest};
use super::tracees::{Layout, Space, Stops, Tracees};
use crate::linux::space::program::Annex;
use crate::linux::sys::mailbox::{Mailbox, layout};
use crate::linux::sys::ptrace::Tracee;
use crate::linux::sys::{arch, procfs};
use crate::machine::address::{Address, PAGE};
use crate::machine::space::SpaceId;
use crate::machine::{Change, MappingKind};

const READ_WRITE: u64 = (PROT_READ | PROT_WRITE) as u64;

struct Installed {
    agent: Tracee,
    annex: Annex,
    uffd: OwnedFd,
    uffd_number: u64,
    mailbox: OwnedFd,
}

pub(super) fn after_exec(tracees: &mut Tracees, tracee: Tracee, mode: Mode) -> Result {
    let mut changes = Vec::new();
    // Pages that the kernel has filled during exec stay unpaged. So do the arguments, which /proc
    // must be able to read.
    for mapping in procfs::mappings(tracee.0)?.into_iter().filter(procfs::Mapping::is_private) {
        let (span, populated) = (mapping.span, false);
        match &*mapping.name {
            "" | "[heap]" => {
                changes.push(Change::Mapped { span, kind: MappingKind::Bss, populated })
            }
            "[stack]" if tracees.include.stack => changes.extend([
                Change::Mapped { span, kind: MappingKind::Stack, populated },
                Change::GrowsDown(span),
            ]),
            _ => {}
        }
    }
    let memory = procfs::open_memory(tracee.0)?;
    let mut injector = Injector::after_exec(tracee, &mut tracees.pending)?;
    let program_break = Address(injector.call("brk", libc::SYS_brk, &[0])?);
    let annex = map_annex(&mut injector)?;
    let is_subreaper = is_subreaper(&mut injector, annex)?;
    let installed = install(&mut injector, annex, mode, is_subreaper)?;
    injector.finish().inspect_err(|_| installed.agent.kill_and_reap())?;
    let layout = Layout { program_break, ..Layout::default() };
    let space = add_space(tracees, tracee, layout, (memory, installed), None)?;
    tracees.request(space, SpaceRequest::Thaw(changes)).map(drop)
}

pub(super) fn after_fork(
    tracees: &mut Tracees,
    child: Tracee,
    parent: SpaceId,
    mode: Mode,
) -> Result<SpaceId> {
    let Space { annex, ref layout, .. } = *tracees.space(parent);
    let keys = Vec::from_iter(layout.protection_keys.iter().map(|&key| Change::KeyUsed(key)));
    // Locks and wires are not inherited.
    let (program_break, protection_keys) = (layout.program_break, layout.protection_keys.clone());
    let segments = layout.segments.clone();
    let layout = Layout { program_break, protection_keys, segments, ..Layout::default() };
    let mut injector = Injector::after_call(child, &mut tracees.pending)?;
    let (memory, installed) = install_in_child(&mut injector, annex, mode)?;
    injector.finish().inspect_err(|_| installed.agent.kill_and_reap())?;
    let space = add_space(tracees, child, layout, (memory, installed), Some(parent))?;
    if !keys.is_empty() {
        tracees.request(space, SpaceRequest::Thaw(keys))?;
    }
    Ok(space)
}

fn add_space(
    tracees: &mut Tracees,
    user: Tracee,
    layout: Layout,
    (memory, Installed { agent, annex, uffd, uffd_number, mailbox }): (File, Installed),
    parent: Option<SpaceId>,
) -> Result<SpaceId> {
    let (job, process) = (tracees.task(user).job, user.0.as_raw());
    let new = NewSpace { job, process, agent: agent.0.as_raw(), annex, uffd_number, parent };
    let added = uffd.try_clone().map_err(Error::from).and_then(|copy| {
        match tracees.link.call(Request::AddSpace(new), vec![copy, mailbox, memory.into()])? {
            Reply::Space(space) => Ok(space),
            reply => fatal(format!("the pager answered {reply:?} to a new address space")),
        }
    });
    let space = added.inspect_err(|_| agent.kill_and_reap())?;
    tracees.spaces.insert(space, Space::new(job, agent, annex, layout, uffd));
    tracees.agents.insert(agent, space);
    tracees.enter_space(user, space).map(|()| space)
}

/// Maps the annex after an exec. A forked child has its parent's.
fn map_annex(injector: &mut Injector) -> Result<Annex> {
    let mut map = |start, length, protection, flags: i32| {
        let flags = (flags | MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE) as u64;
        injector.call("mmap", libc::SYS_mmap, &[start, length, protection, flags, u64::MAX, 0])
    };
    let annex = Annex(Address(map(0, Annex::size(), READ_WRITE, 0)?));
    // `PR_SET_MDWE` lets no page become executable, but a tracer may write to one that is.
    map(annex.code().0, *PAGE, (PROT_READ | PROT_EXEC) as u64, MAP_FIXED)?;
    injector.task().write(annex.code(), arch::agent_code())?;
    injector.task().write(annex.code() + NAME_AT, STRINGS)?;
    // Where this is forbidden, the program has no such pages either.
    let arguments = [annex.executable_transit().0, *PAGE, READ_WRITE | PROT_EXEC as u64];
    injector.try_call(libc::SYS_mprotect, &arguments).map(|_| annex)
}

/// Also returns the child's memory. An ordinary user cannot reach into a process that is not
/// dumpable, so such a child is dumpable until it has its agent.
fn install_in_child(
    injector: &mut Injector,
    annex: Annex,
    mode: Mode,
) -> Result<(File, Installed)> {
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
    set_dumpable(injector, false).inspect_err(|_| installed.agent.kill_and_reap())?;
    Ok((memory, installed))
}

/// Whether the process would adopt its own orphaned grandchild. Ask before the mailbox is mapped.
fn is_subreaper(injector: &mut Injector, annex: Annex) -> Result<bool> {
    let flag = annex.mailbox(0);
    _ = injector.try_call(libc::SYS_prctl, &[libc::PR_GET_CHILD_SUBREAPER as u64, flag.0])?;
    Ok(injector.task().peek(flag)? != 0)
}

/// A helper that shares the program's memory, but not its descriptors, does the work. The agent is
/// the helper's orphan, so the program cannot wait for it. A process that adopts orphans keeps the
/// helper itself as its agent, which is a child that a plain `wait` overlooks.
fn install(
    injector: &mut Injector,
    annex: Annex,
    mode: Mode,
    is_subreaper: bool,
) -> Result<Installed> {
    let status = procfs::status(injector.task().0)?;
    let is_privileged =
        status.capprm != 0 || [status.ruid, status.euid, status.suid, status.fuid].contains(&0);
    let adopts_orphans = is_subreaper || procfs::is_init(&status);
    let (helper, helper_id) = clone_sharing_memory(injector)?;
    let equipped = equip(helper, annex, mode, adopts_orphans);
    if equipped.is_err() || !adopts_orphans {
        helper.kill_and_reap();
    }
    let finish = |(installed, mailbox): (Installed, Mailbox)| {
        agent::start(installed.agent, annex, mailbox, is_privileged)
            .inspect_err(|_| installed.agent.kill_and_reap())
            .map(|()| installed)
    };
    let installed = equipped.and_then(finish).map_err(|error| match error {
        Error::TaskGone => Error::AgentGone("its agent was killed as it started".into()),
        other => other,
    })?;
    if !adopts_orphans {
        injector
            .call("wait4", libc::SYS_wait4, &[helper_id, 0, libc::__WALL as u64, 0])
            .inspect_err(|_| installed.agent.kill_and_reap())?;
    }
    Ok(installed)
}

fn equip(helper: Tracee, annex: Annex, mode: Mode, is_agent: bool) -> Result<(Installed, Mailbox)> {
    let mut pending = Stops::new();
    let injector = &mut Injector::after_call(helper, &mut pending)?;
    // The agent must hold no pipe open.
    injector.call("close_range", libc::SYS_close_range, &[0, u32::MAX.into(), 0])?;
    let (file, mailbox) = share_mailbox(injector, annex)?;
    let uffd_number = userfaultfd::create(injector, annex, mode)?;
    let uffd = channel::borrow(injector, annex.mailbox(layout::SCRATCH), uffd_number)?;
    let agent = if is_agent { helper } else { clone_sharing_memory(injector)?.0 };
    Ok((Installed { agent, annex, uffd, uffd_number, mailbox: file }, mailbox))
}

fn share_mailbox(injector: &mut Injector, annex: Annex) -> Result<(OwnedFd, Mailbox)> {
    let flags = u64::from(libc::MFD_CLOEXEC | libc::MFD_ALLOW_SEALING);
    let number = injector.call(
        "memfd_create",
        libc::SYS_memfd_create,
        &[annex.code().0 + NAME_AT, flags],
    )?;
    let file = injector.task().copy_of_file(number)?;
    nix::unistd::ftruncate(&file, layout::size() as i64)?;
    fcntl(&file, FcntlArg::F_ADD_SEALS(SealFlag::F_SEAL_SHRINK | SealFlag::F_SEAL_GROW))?;
    let flags = (MAP_SHARED | MAP_FIXED) as u64;
    injector.call(
        "mmap",
        libc::SYS_mmap,
        &[annex.mailbox(0).0, layout::size() as u64, READ_WRITE, flags, number, 0],
    )?;
    injector.call("close", libc::SYS_close, &[number])?;
    let mailbox = Mailbox::map(file.as_fd())?;
    Ok((file, mailbox))
}

/// Maps `file` into the task's space, with these arguments of `mmap`. A helper does it, so that
/// the program's descriptors are as they were.
pub(super) fn map_file(injector: &mut Injector, file: &File, mut arguments: [u64; 6]) -> Result {
    let (helper, helper_id) = clone_sharing_memory(injector)?;
    let mut pending = Stops::new();
    let mapped = Injector::after_call(helper, &mut pending).and_then(|mut helper| {
        helper.call("close_range", libc::SYS_close_range, &[0, u32::MAX.into(), 0])?;
        let flags = (MAP_PRIVATE | MAP_ANONYMOUS) as u64;
        let scratch = helper.call("mmap", libc::SYS_mmap, &[0, *PAGE, READ_WRITE, flags, 0, 0])?;
        arguments[4] = channel::lend(&mut helper, Address(scratch), file)?;
        helper.call("munmap", libc::SYS_munmap, &[scratch, *PAGE])?;
        helper.call("mmap", libc::SYS_mmap, &arguments)
    });
    helper.kill_and_reap();
    mapped?;
    injector.call("wait4", libc::SYS_wait4, &[helper_id, 0, libc::__WALL as u64, 0]).map(drop)
}

/// Returns the stopped child, and the id by which its parent knows it.
fn clone_sharing_memory(injector: &mut Injector) -> Result<(Tracee, u64)> {
    let inner_id = injector.try_call(libc::SYS_clone, &[libc::CLONE_VM as u64]);
    let child = injector.child.take();
    let inner_id = inner_id
        .inspect_err(|_| child.into_iter().for_each(Tracee::kill_and_reap))?
        .map_err(|errno| refused("clone", errno))?;
    let child = child.ok_or(Error::TaskGone)?;
    child.wait()?;
    // The child is the first process of a new pid namespace, which would end with it and accept no
    // other process.
    if procfs::status(child.0).is_ok_and(|status| procfs::is_init(&status)) {
        child.kill_and_reap();
        return fatal(
            "it has made a pid namespace and not yet forked into it, so upager's agent would be the first process there; fork first, as `unshare --fork` does",
        );
    }
    Ok((child, inner_id))
}
