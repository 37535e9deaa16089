//! Turns a stopped task into an agent, and takes from it all that it does not need.

use super::inject::refused;
use crate::linux::space::program::{Agent, Annex};
use crate::linux::sys::arch;
use crate::linux::sys::mailbox::{Mailbox, layout};
use crate::linux::sys::ptrace::Tracee;
use crate::linux::sys::seccomp::Filter;
use crate::linux::tracer::error::{Error, Result};

/// Two strings lie behind the agent's code: its name, and its working directory.
pub(super) const STRINGS: &[u8] = b"upager-agent\0/\0";
pub(super) const NAME_AT: u64 = 4096 - 16;
const ROOT_AT: u64 = NAME_AT + 13;

pub(super) fn start(task: Tracee, annex: Annex, mailbox: Mailbox, is_privileged: bool) -> Result {
    let mut registers = task.registers()?;
    registers.aim(
        annex.code(),
        0,
        [annex.mailbox(0).0, arch::has_protection_keys().into(), 0, 0, 0, 0],
    );
    task.set_registers(&registers)?;
    task.ignore_events()?;
    task.resume(0)?;

    let mut agent = Agent::new(task.0, mailbox);
    let mailbox = &mut agent.mailbox;
    // The agent must keep no directory busy, and must not get the terminal's signals.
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
            libc::SYS_pkey_mprotect,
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
    agent.run().map_err(|error| Error::AgentGone(error.to_string()))?;
    pushed.into_iter().try_for_each(|(name, call)| {
        agent.mailbox.result(call).map_err(|errno| refused(name, errno))
    })
}
