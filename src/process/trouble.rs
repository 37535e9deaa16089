//! What can go wrong with a traced task, and whether that ends its job.

use std::io;

use nix::errno::Errno;

use super::link::{Link, LinkError, SpaceId};
use super::{Tracer, deaths};
use crate::page::Job;
use crate::sys::ptrace::Tracee;

/// Why a stop could not be dealt with.
#[derive(Debug)]
pub(super) enum Trouble {
    /// The task was killed meanwhile; wait will tell.
    Gone,
    AgentGone(String),
    Fatal(String),
}

impl From<Errno> for Trouble {
    fn from(errno: Errno) -> Self {
        io::Error::from(errno).into()
    }
}

impl From<io::Error> for Trouble {
    fn from(error: io::Error) -> Self {
        match error.raw_os_error() {
            Some(libc::ESRCH) => Self::Gone,
            Some(libc::EPERM | libc::EACCES) => Self::Fatal(format!(
                "cannot look into a process that is setuid or not dumpable ({error}); run upager as root"
            )),
            _ => Self::Fatal(format!("cannot follow it: {error}")),
        }
    }
}

impl From<LinkError> for Trouble {
    fn from(error: LinkError) -> Self {
        match error {
            LinkError::AgentGone(message) => Self::AgentGone(message),
            LinkError::Failed(message) => Self::Fatal(message),
        }
    }
}

impl<L: Link> Tracer<L> {
    pub(super) fn on_trouble(
        &mut self,
        job: Job,
        space: Option<SpaceId>,
        tracee: Option<Tracee>,
        trouble: Trouble,
    ) {
        tracing::debug!("{tracee:?}: {trouble:?}");
        match trouble {
            Trouble::Gone => {}
            Trouble::AgentGone(_)
                if tracee.is_none() && space.is_some_and(|space| self.all_are_dying(space)) => {}
            // Any step can fail in any way on a task that was killed under it.
            _ if tracee.is_some_and(deaths::is_dying) => {}
            Trouble::AgentGone(message) | Trouble::Fatal(message) => self.fail(job, &message),
        }
    }
}
