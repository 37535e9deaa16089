//! What all pools of a process share, and what a forked child must leave alone.

use std::io;
use std::sync::{Arc, Mutex, Weak};

use nix::unistd::{Pid, getpid};

use super::explain;
use super::server::Server;
use crate::linux::space::LocalProcess;
use crate::linux::sys::{mapping, sigbus};
use crate::model::lock;

/// Up to this many pools have a server each, and so never wait for each other.
const MOST_SERVERS: usize = 4;

/// The one server of the pools whose faults are served by the threads that take them.
static IN_THREAD: Registry<Server> = Registry::new();

/// The server for a new pool.
pub(super) fn server(is_in_thread: bool) -> io::Result<Arc<Server>> {
    static SERVERS: Registry<Server> = Registry::new();
    let (registry, most) = if is_in_thread { (&IN_THREAD, 1) } else { (&SERVERS, MOST_SERVERS) };
    let least_used = |servers: Vec<Arc<Server>>| {
        let are_enough = servers.len() >= most;
        servers.into_iter().filter(|_| are_enough).min_by_key(Arc::strong_count)
    };
    registry.choose_or_make(least_used, || {
        if is_in_thread {
            sigbus::catch(|fault, position| IN_THREAD.first().is_some_and(|it| it.serve(fault, position)))?;
        }
        let process = LocalProcess::open(is_in_thread).map_err(|cause| match cause.raw_os_error() {
            Some(libc::EPERM | libc::EACCES | libc::ENOSYS | libc::EINVAL) => io::Error::new(
                io::ErrorKind::Unsupported,
                format!("cannot use userfaultfd: {cause}; a region needs Linux 6.1, and in a container a seccomp profile that allows the call"),
            ),
            _ => explain("cannot open a userfaultfd", &cause),
        })?;
        Server::start(process).map_err(|cause| explain("cannot start the pager", &cause))
    })
}

/// Things that their users share, and that end with the last of them.
pub(super) struct Registry<T>(Mutex<Vec<(Pid, Weak<T>)>>);

impl<T> Registry<T> {
    pub const fn new() -> Self {
        Self(Mutex::new(Vec::new()))
    }

    fn first(&self) -> Option<Arc<T>> {
        mapping::without_forks(|| {
            let (all, process) = (lock(&self.0), getpid());
            all.iter().filter(|(owner, _)| *owner == process).find_map(|(_, thing)| thing.upgrade())
        })
    }

    pub fn choose_or_make(
        &self,
        choose: impl FnOnce(Vec<Arc<T>>) -> Option<Arc<T>>,
        make: impl FnOnce() -> io::Result<T>,
    ) -> io::Result<Arc<T>> {
        mapping::without_forks(|| {
            let (mut all, process) = (lock(&self.0), getpid());
            all.retain(|(owner, thing)| *owner == process && thing.strong_count() > 0);
            if let Some(chosen) =
                choose(all.iter().filter_map(|(_, thing)| thing.upgrade()).collect())
            {
                return Ok(chosen);
            }
            let made = Arc::new(make()?);
            all.push((process, Arc::downgrade(&made)));
            Ok(made)
        })
    }
}

/// A value that a forked child can neither use nor drop. The child has none of the pager's threads,
/// and shares its files with the parent.
pub(super) struct Uninherited<T> {
    value: Option<T>,
    process: Pid,
}

impl<T> Uninherited<T> {
    pub fn new(value: T) -> Self {
        Self { value: Some(value), process: getpid() }
    }

    pub fn get(&self) -> io::Result<&T> {
        self.value.as_ref().filter(|_| getpid() == self.process).ok_or_else(|| {
            io::Error::new(
                io::ErrorKind::Unsupported,
                "a forked child inherits no region and no pool; make new ones",
            )
        })
    }
}

impl<T> Drop for Uninherited<T> {
    fn drop(&mut self) {
        if getpid() != self.process {
            std::mem::forget(self.value.take());
        }
    }
}
