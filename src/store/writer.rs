//! Writes behind the pager's back, on one thread, so that writes to a slot land in order.

use std::collections::VecDeque;
use std::fs::File;
use std::io;
use std::sync::{Arc, OnceLock};

use crossbeam_channel::Sender;
use nix::unistd::{Pid, gettid};

use super::batch::Batch;
use super::{Aligned, Slot, Spares};
use crate::sys::scheduler::{self, Cores};

/// Beyond this many batches under way, the next one waits.
pub(super) const WRITES_BEHIND: usize = 16;

struct Write {
    batch: Batch,
    outcome: OnceLock<io::Result<()>>,
}

/// The thread ends when this is dropped.
pub(super) struct Writer {
    queue: Sender<Arc<Write>>,
    /// Oldest first. Until a write has landed, its bytes are read from here.
    writes: VecDeque<Arc<Write>>,
    thread: Arc<OnceLock<Pid>>,
    cores: Cores,
    avoided_core: Option<usize>,
}

impl Writer {
    pub fn start(file: Arc<File>, is_direct: bool) -> io::Result<Self> {
        let (queue, receiver) = crossbeam_channel::unbounded::<Arc<Write>>();
        let thread = Arc::new(OnceLock::new());
        let own_id = Arc::clone(&thread);
        std::thread::Builder::new().name("upager-writer".into()).spawn(move || {
            own_id.get_or_init(gettid);
            let mut aligned = is_direct.then(Aligned::default);
            for write in receiver {
                write.outcome.get_or_init(|| write.batch.write_to(&file, aligned.as_mut()));
            }
        })?;
        let writes = VecDeque::new();
        Ok(Self { queue, writes, thread, cores: Cores::allowed(), avoided_core: None })
    }

    pub fn send(&mut self, batch: Batch, spares: &mut Spares) -> io::Result<()> {
        self.collect(spares)?;
        // The core that the pager shares with the program looks idle, and would attract the thread.
        let core = scheduler::current_core();
        if let Some(&thread) = self.thread.get()
            && self.avoided_core.replace(core) != Some(core)
        {
            self.cores.without(core).open_to(thread);
        }
        let write = Arc::new(Write { batch, outcome: OnceLock::new() });
        self.writes.push_back(Arc::clone(&write));
        self.queue.send(write).map_err(io::Error::other)
    }

    /// Lets go of the writes that have landed. One that failed stays, and fails every later one.
    fn collect(&mut self, spares: &mut Spares) -> io::Result<()> {
        while let Some(oldest) = self.writes.front()
            && (self.writes.len() >= WRITES_BEHIND || oldest.outcome.get().is_some())
        {
            oldest.outcome.wait().as_ref().map_err(super::copy_of)?;
            let landed = self.writes.pop_front().and_then(Arc::into_inner);
            spares.give_back(landed.into_iter().flat_map(|write| write.batch.into_buffers()));
        }
        Ok(())
    }

    /// The slot's bytes, if they may not have landed yet.
    pub fn find(&self, slot: Slot) -> Option<&[u8]> {
        self.writes.iter().rev().find_map(|write| write.batch.find(slot))
    }
}
