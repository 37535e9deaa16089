//! Gives a new address space its userfaultfd, its annex and its agent.

use std::fs::File;
use std::io::{ErrorKind, IoSlice};
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::os::unix::fs::FileExt;

use libc::{
    MAP_ANONYMOUS, MAP_FIXED, MAP_NORESERVE, MAP_PRIVATE, MAP_SHARED, PROT_EXEC, PROT_READ,
    PROT_WRITE,
};
use nix::errno::Errno;
use nix::fcntl::{FcntlArg, SealFlag, fcntl};
use nix::sys::socket::{ControlMessage, MsgFlags, sendmsg};

use super::inject::{Injector, refused};
use super::{Mode, Trouble};
use crate::address::{Address, PAGE};
use crate::space::{Agent, Annex};
use crate::sys::mailbox::{Mailbox, layout};
use crate::sys::procfs::{self, TaskStatus};
use crate::sys::ptrace::Tracee;
use crate::sys::seccomp::Filter;
use crate::sys::{uffd, x86_64};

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
        start_agent(installed.agent, annex, mailbox, is_privileged)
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
    let uffd_number = create_uffd(injector, annex, &mut mailbox, mode)?;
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

fn create_uffd(
    injector: &mut Injector,
    annex: Annex,
    mailbox: &mut Mailbox,
    mode: Mode,
) -> Result<u64, Trouble> {
    let flags = uffd::FLAGS | if mode == Mode::Rootless { uffd::USER_MODE_ONLY } else { 0 };
    match injector.try_call(libc::SYS_userfaultfd, &[flags])? {
        Ok(number) => Ok(number),
        Err(Errno::EPERM) if mode == Mode::Full => {
            let device = File::options().read(true).write(true).open(uffd::DEVICE).map_err(|cause| {
                Trouble::Fatal(format!("it has lost the right to use userfaultfd, and {} cannot stand in: {cause}; see `upager doctor`", uffd::DEVICE))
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
fn lend(
    injector: &mut Injector,
    annex: Annex,
    mailbox: &mut Mailbox,
    file: &File,
) -> Result<u64, Trouble> {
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

fn start_agent(
    task: Tracee,
    annex: Annex,
    mailbox: Mailbox,
    is_privileged: bool,
) -> Result<(), Trouble> {
    let mut registers = task.registers()?;
    registers.aim(annex.code(), 0, [annex.mailbox(0).0, 0, 0, 0, 0, 0]);
    task.set_registers(&registers)?;
    task.ignore_events()?;
    task.resume(0)?;

    let mut agent = Agent::new(task.0, mailbox);
    let mailbox = &mut agent.mailbox;
    // It keeps no directory busy, and the terminal's signals pass it by.
    let mut calls = vec![
        ("setpgid", libc::SYS_setpgid, [0; 3]),
        ("prctl", libc::SYS_prctl, [libc::PR_SET_NAME as u64, annex.code().0 + NAME_AT, 0]),
    ];

    mailbox.push(libc::SYS_chdir, [annex.code().0 + ROOT_AT, 0, 0]);
    if is_privileged {
        // The program can write the mailbox, and may drop its privileges later. Changing the
        // agent's user would not do: that user could then trace it, and own the program's memory.
        const CAPABILITY_VERSION_3: u64 = 0x2008_0522;
        let filter = Filter::allowing_only(&[
            libc::SYS_futex,
            libc::SYS_madvise,
            libc::SYS_process_madvise,
            libc::SYS_ioctl,
            libc::SYS_munlock,
        ])
        .words();
        let at = |word: usize| annex.mailbox(layout::SCRATCH + 8 * word).0;
        mailbox.write_words(
            layout::SCRATCH,
            &[&[CAPABILITY_VERSION_3, 0, 0, 0, filter.len() as u64, at(6)], &filter[..]].concat(),
        );
        calls.extend([
            ("capset", libc::SYS_capset, [at(0), at(1), 0]),
            ("prctl", libc::SYS_prctl, [libc::PR_SET_NO_NEW_PRIVS as u64, 1, 0]),
            (
                "seccomp",
                libc::SYS_seccomp,
                [libc::SECCOMP_SET_MODE_FILTER.into(), libc::SECCOMP_FILTER_FLAG_SPEC_ALLOW, at(4)],
            ),
        ]);
    }
    let pushed: Vec<_> = calls
        .into_iter()
        .map(|(name, number, arguments)| (name, mailbox.push(number, arguments)))
        .collect();
    agent.run().map_err(|error| Trouble::AgentGone(error.to_string()))?;
    pushed.into_iter().try_for_each(|(name, call)| {
        agent.mailbox.result(call).map_err(|errno| refused(name, errno))
    })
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
