//! Why a stopped task does not go on.

use std::io;

use nix::errno::Errno;

use crate::linux::sys::spawn;
use crate::machine::space::JobError;

#[derive(Debug)]
pub(super) enum Error {
    /// It stays stopped, and the same stop is handled again later.
    Deferred,
    /// The task was killed meanwhile, which `wait` will report.
    TaskGone,
    AgentGone(String),
    Fatal(String),
}

pub(super) type Result<T = ()> = std::result::Result<T, Error>;

/// Ends the job, for this reason.
pub(super) fn fatal<T>(reason: impl Into<String>) -> Result<T> {
    Err(Error::Fatal(reason.into()))
}

impl From<Errno> for Error {
    fn from(errno: Errno) -> Self {
        io::Error::from(errno).into()
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        Self::Fatal(match error.raw_os_error() {
            Some(libc::ESRCH) => return Self::TaskGone,
            Some(libc::EPERM | libc::EACCES) => format!(
                "cannot look into a process that is setuid or not dumpable ({error}); run upager as root"
            ),
            Some(libc::EMFILE) => format!(
                "upager needs three descriptors for each process, and has reached its limit of {}; raise `ulimit -n`",
                spawn::raise_descriptor_limit().1
            ),
            Some(libc::EFBIG) => {
                "upager needs a file in memory for each process; raise `ulimit -f`".into()
            }
            _ => format!("cannot follow it: {error}"),
        })
    }
}

impl From<JobError> for Error {
    fn from(error: JobError) -> Self {
        match error {
            JobError::AgentGone(message) => Self::AgentGone(message),
            JobError::Failed(message) => Self::Fatal(message),
        }
    }
}
