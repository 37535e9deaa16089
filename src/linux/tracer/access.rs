//! Whether this user may run programs under upager on this kernel.

use nix::errno::Errno;

use crate::linux::sys::uffd::{Features, Uffd, open_device};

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
        "userfaultfd is blocked here ({0}); in Docker, add --device /dev/userfaultfd; a kernel needs CONFIG_USERFAULTFD. `size`, `sim` and `curve` on traces work without it"
    )]
    Blocked(Errno),
    #[error(
        "this kernel's userfaultfd has no write-protection, which x86-64 got in Linux 5.7 and arm64 in 6.10; use a newer kernel. `size`, `sim` and `curve` on traces work without it"
    )]
    NoWriteProtection,
    #[error(
        "rootless mode needs Linux 5.11; run with sudo, or allow full mode: sudo sysctl vm.unprivileged_userfaultfd=1"
    )]
    NoRootlessMode,
    #[error("--include shared needs Linux 6.4 or later")]
    TooOldForShared,
    #[error(
        "--include stack needs full mode, since nearly every system call uses the stack; `upager doctor` tells how to get that"
    )]
    StackIsRootless,
}

fn create(mode: Mode) -> nix::Result<Uffd> {
    match mode {
        Mode::Full => Uffd::create_full(),
        Mode::Rootless => Uffd::create_rootless(),
    }
}

impl Permit {
    /// For a program that runs as another user. That cannot be lent the right to full mode on a
    /// kernel without the device, as before Linux 6.1.
    pub fn find_for_another_user() -> Result<Self, AccessError> {
        let is_open = std::fs::read_to_string("/proc/sys/vm/unprivileged_userfaultfd")
            .is_ok_and(|it| it.trim() == "1");
        if is_open || open_device().is_ok() { Self::find() } else { Self::for_mode(Mode::Rootless) }
    }

    /// Full mode where it is allowed, and else rootless.
    pub fn find() -> Result<Self, AccessError> {
        match Self::for_mode(Mode::Full) {
            Err(AccessError::NotPrivileged) => Self::for_mode(Mode::Rootless),
            full => full,
        }
    }

    pub fn for_mode(mode: Mode) -> Result<Self, AccessError> {
        let uffd = match (mode, create(mode)) {
            (_, Ok(uffd)) => uffd,
            (Mode::Rootless, Err(Errno::EINVAL)) => return Err(AccessError::NoRootlessMode),
            (Mode::Full, _) if matches!(create(Mode::Rootless), Ok(_) | Err(Errno::EINVAL)) => {
                return Err(AccessError::NotPrivileged);
            }
            (_, Err(errno)) => return Err(AccessError::Blocked(errno)),
        };
        let features = uffd
            .features()
            .ok()
            .filter(|features| features.are_enough())
            .ok_or(AccessError::NoWriteProtection)?;
        Ok(Self { mode, features, include: Include::default() })
    }

    pub fn including(self, include: Include) -> Result<Self, AccessError> {
        if include.shared && !create(self.mode).is_ok_and(Uffd::can_protect_shared) {
            Err(AccessError::TooOldForShared)
        } else if include.stack && self.mode == Mode::Rootless {
            Err(AccessError::StackIsRootless)
        } else {
            Ok(Self { include, ..self })
        }
    }
}
