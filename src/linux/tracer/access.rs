//! Whether this user may run programs under upager on this kernel.

use nix::errno::Errno;

use crate::linux::sys::procfs;
use crate::linux::sys::uffd::{Features, Uffd};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
pub(crate) enum Mode {
    /// The pager also serves the kernel's own accesses; needs privilege
    Full,
    /// Pages are wired before each system call; needs no privilege
    Rootless,
}

impl Mode {
    pub fn name(self) -> &'static str {
        match self {
            Self::Full => "full",
            Self::Rootless => "rootless",
        }
    }
}

/// What is paged beside private anonymous memory.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Include {
    pub shared: bool,
    pub stack: bool,
}

/// The userfaultfd that programs will get, and what it will cover.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Permit {
    pub mode: Mode,
    pub features: Features,
    pub include: Include,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum AccessError {
    #[error(
        "this user may not use userfaultfd in full mode; leave out --mode, run with sudo, or allow it: sudo sysctl vm.unprivileged_userfaultfd=1"
    )]
    NotPrivileged,
    #[error(
        "userfaultfd is blocked here ({0}); in a container, add --cap-add SYS_PTRACE --security-opt seccomp=unconfined; a kernel needs CONFIG_USERFAULTFD"
    )]
    Blocked(Errno),
    #[error("this kernel's userfaultfd is too old; upager needs Linux 6.1 or later")]
    TooOld,
    #[error("--include shared needs Linux 6.4 or later")]
    TooOldForShared,
    #[error(
        "--include stack needs full mode, since nearly every system call uses the stack; `upager doctor` tells how to get that"
    )]
    StackIsRootless,
}

impl Permit {
    /// Full mode where it is allowed, and else rootless.
    pub fn find() -> Result<Self, AccessError> {
        match Self::for_mode(Mode::Full) {
            Err(AccessError::NotPrivileged) => Self::for_mode(Mode::Rootless),
            full => full,
        }
    }

    pub fn for_mode(mode: Mode) -> Result<Self, AccessError> {
        let rootless = || {
            Uffd::create_rootless().map_err(|errno| match errno {
                Errno::EINVAL => AccessError::TooOld,
                _ => AccessError::Blocked(errno),
            })
        };
        let uffd = match mode {
            Mode::Rootless => rootless()?,
            Mode::Full => {
                Uffd::create_full().or_else(|_| rootless().and(Err(AccessError::NotPrivileged)))?
            }
        };
        let features = uffd
            .features()
            .ok()
            .filter(|features| features.are_enough())
            .ok_or(AccessError::TooOld)?;
        Ok(Self { mode, features, include: Include::default() })
    }

    pub fn including(self, include: Include) -> Result<Self, AccessError> {
        if include.shared && !procfs::is_at_least(6, 4) {
            Err(AccessError::TooOldForShared)
        } else if include.stack && self.mode == Mode::Rootless {
            Err(AccessError::StackIsRootless)
        } else {
            Ok(Self { include, ..self })
        }
    }
}
