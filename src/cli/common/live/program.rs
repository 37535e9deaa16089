//! The flags that say how a program is started.

use std::ffi::{CString, OsString};

use anyhow::Context;
use nix::unistd::{Uid, User, getgrouplist};

use crate::experiment::options::Command;
use crate::experiment::{Usage, refuse};
use crate::linux::sys::spawn::{Identity, Program};
use crate::linux::tracer::{Include, Mode};

/// How a program is started.
#[derive(clap::Args, Clone, Debug, Default)]
#[command(next_help_heading = "Program")]
pub(crate) struct ProgramFlags {
    /// Keep address randomisation, which is otherwise turned off so that counts repeat
    #[arg(long)]
    aslr: bool,
    /// Under sudo: run the program as this user
    #[arg(long, value_name = "NAME")]
    user: Option<String>,
    /// How the kernel's own accesses are served [default: full where it is allowed, else rootless]
    #[arg(long, value_name = "MODE", ignore_case = true)]
    mode: Option<Mode>,
    /// Also page these kinds of memory; changes the counts
    #[arg(long, value_name = "KINDS", value_delimiter = ',', ignore_case = true)]
    include: Vec<Included>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
enum Included {
    /// Shared anonymous memory, and the memfds and System V segments that the program makes
    Shared,
    /// Main stacks, and other mappings that grow down
    Stack,
}

impl ProgramFlags {
    /// Whether a flag was given that only a paged program heeds.
    pub fn asks_for_paging(&self) -> bool {
        self.mode.is_some() || !self.include.is_empty()
    }

    pub fn command(&self, command: &[OsString]) -> anyhow::Result<Command> {
        let mut program = Program {
            command: command.to_vec(),
            randomize_addresses: self.aslr,
            ..Program::default()
        };
        if let Some(name) = &self.user {
            let by_number = || User::from_uid(Uid::from_raw(name.parse().ok()?)).ok()?;
            let user = User::from_name(name).ok().flatten().or_else(by_number);
            let user = user.ok_or_else(|| Usage(format!("--user: there is no user {name:?}")))?;
            if Uid::effective().is_root() {
                let groups = getgrouplist(&CString::new(user.name.clone())?, user.gid)
                    .context("cannot list the user's groups")?;
                program.identity = Some(Identity { user: user.uid, group: user.gid, groups });
                program.variables = vec![
                    ("HOME".into(), user.dir.into()),
                    ("USER".into(), user.name.clone().into()),
                    ("LOGNAME".into(), user.name.into()),
                ];
            } else if user.uid != Uid::effective() {
                refuse!("--user needs root; run upager with sudo");
            }
        }
        let has = |kind| self.include.contains(&kind);
        let include = Include { shared: has(Included::Shared), stack: has(Included::Stack) };
        Ok(Command { program, mode: self.mode, include })
    }
}
