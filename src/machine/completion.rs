//! Counts what a load or a caller still waits for.

use std::collections::VecDeque;
use std::io;
use std::task::Poll;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Completion(u32);

struct Entry<Load> {
    pending: u32,
    /// The load that goes on once nothing is pending. If there is none, a caller polls.
    load: Option<Load>,
    error: Option<io::Error>,
    is_detached: bool,
}

impl<Load> Entry<Load> {
    const IDLE: Self = Self { pending: 0, load: None, error: None, is_detached: false };
}

pub(super) struct Completions<Load> {
    entries: Vec<Entry<Load>>,
    unused: Vec<Completion>,
    runnable: VecDeque<Load>,
}

impl<Load> Completions<Load> {
    pub fn new() -> Self {
        Self { entries: Vec::new(), unused: Vec::new(), runnable: VecDeque::new() }
    }

    /// Opens a completion, which its opener holds once.
    pub fn open(&mut self) -> Completion {
        let id = self.unused.pop().unwrap_or_else(|| {
            self.entries.push(Entry::IDLE);
            Completion(self.entries.len() as u32 - 1)
        });
        self.hold(id)
    }

    pub fn hold(&mut self, id: Completion) -> Completion {
        self.entries[id.0 as usize].pending += 1;
        id
    }

    pub fn release(&mut self, id: Completion) {
        let entry = &mut self.entries[id.0 as usize];
        entry.pending -= 1;
        if let Some(load) = entry.load.take_if(|_| entry.pending == 0) {
            self.runnable.push_back(load);
            self.unused.push(id);
        } else if entry.pending == 0 && entry.is_detached {
            *entry = Entry::IDLE;
            self.unused.push(id);
        }
    }

    /// Releases the opener's hold. No one will poll it.
    pub fn detach(&mut self, id: Completion) {
        self.entries[id.0 as usize].is_detached = true;
        self.release(id);
    }

    /// The caller hears of the first error.
    pub fn fail(&mut self, id: Completion, error: io::Error) {
        self.entries[id.0 as usize].error.get_or_insert(error);
    }

    /// Releases the opener's hold, and makes `load` runnable once all other holds are released.
    pub fn park(&mut self, id: Completion, load: Load) {
        self.entries[id.0 as usize].load = Some(load);
        self.release(id);
    }

    pub fn next_runnable(&mut self) -> Option<Load> {
        self.runnable.pop_front()
    }

    /// After this returns `Ready`, the id may be reused.
    pub fn poll(&mut self, id: Completion) -> Poll<io::Result<()>> {
        let entry = &mut self.entries[id.0 as usize];
        if entry.pending > 0 {
            return Poll::Pending;
        }
        self.unused.push(id);
        Poll::Ready(entry.error.take().map_or(Ok(()), Err))
    }
}
