//! Keeps other calls off a file's offset while a transfer is made in pieces.

use rustc_hash::{FxHashMap, FxHashSet};

use super::files::{self, FileId};
use crate::linux::sys::ptrace::{Status, Tracee};
use crate::linux::tracer::error::{Error, Result};
use crate::linux::tracer::tracees::Stops;

/// Whether the call may move the offset of the file that its first argument names.
pub(super) fn moves_offset(number: i64) -> bool {
    use libc::{SYS_preadv2, SYS_pwritev2, SYS_read, SYS_readv, SYS_write, SYS_writev};
    [SYS_read, SYS_write, SYS_readv, SYS_writev, SYS_preadv2, SYS_pwritev2].contains(&number)
}

#[derive(Default)]
pub(super) struct Offsets {
    /// The descriptor of each task's last call, if that may still be moving an offset. Few calls
    /// meet a transfer, so its file is looked up only then.
    descriptors: FxHashMap<Tracee, u32>,
    files: FxHashMap<Tracee, FileId>,
    users: FxHashMap<FileId, FxHashSet<Tracee>>,
    /// The task whose transfer has each file, and the tasks that wait for it.
    locks: FxHashMap<FileId, (Tracee, Vec<Tracee>)>,
}

impl Offsets {
    /// Notes a call that may move the offset of `descriptor`, or defers it if that file is locked.
    pub fn enter(&mut self, tracee: Tracee, descriptor: u32) -> Result {
        if !self.locks.is_empty()
            && let Some((_, waiting)) =
                files::id(tracee, descriptor).and_then(|id| self.locks.get_mut(&id))
        {
            waiting.push(tracee);
            return Err(Error::Deferred);
        }
        self.descriptors.insert(tracee, descriptor);
        Ok(())
    }

    /// Fails if another task may be in a call that moves the file's offset.
    pub fn try_lock(&mut self, tracee: Tracee, id: FileId) -> bool {
        for (user, descriptor) in std::mem::take(&mut self.descriptors) {
            if let Some(id) = files::id(user, descriptor) {
                self.files.insert(user, id);
                self.users.entry(id).or_default().insert(user);
            }
        }
        let is_free = self.users.get(&id).into_iter().flatten().all(|&user| user == tracee);
        self.locks.extend(is_free.then_some((id, (tracee, Vec::new()))));
        is_free
    }

    /// The task's call is over, or it has died in it, or while it waited.
    pub fn leave(&mut self, tracee: Tracee, pending: &mut Stops) {
        self.descriptors.remove(&tracee);
        if let Some(id) = self.files.remove(&tracee)
            && self.users.get_mut(&id).is_some_and(|it| it.remove(&tracee) && it.is_empty())
        {
            self.users.remove(&id);
        }
        self.locks.retain(|_, (holder, waiting)| {
            waiting.retain(|&waiter| waiter != tracee);
            if *holder == tracee {
                pending.extend(waiting.drain(..).map(|next| (next, Status::Filtered)));
            }
            *holder != tracee
        });
    }
}
