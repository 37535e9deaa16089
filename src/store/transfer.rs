//! Reads and writes of the store that threads of their own carry out, so that no fault waits for
//! another's device.

use std::fs::File;
use std::io;
use std::ops::{Deref, DerefMut};
use std::os::unix::fs::FileExt;
use std::sync::{Arc, OnceLock};

use crossbeam_channel::Sender;
use nix::unistd::{Pid, gettid};

use crate::page::PAGE_SIZE;
use crate::sys::scheduler::{self, Cores};

/// Bytes that start on a page boundary, as `O_DIRECT` needs.
#[derive(Default)]
pub(crate) struct Aligned {
    bytes: Vec<u8>,
    start: usize,
    length: usize,
}

impl Aligned {
    pub fn new(length: usize) -> Self {
        let bytes = vec![0; length + PAGE_SIZE];
        Self { start: bytes.as_ptr().align_offset(PAGE_SIZE), bytes, length }
    }

    /// Keeps the allocation if it is large enough. The contents are left to chance.
    pub fn set_len(&mut self, length: usize) {
        if self.start + length > self.bytes.len() {
            *self = Self::new(length);
        }
        self.length = length;
    }
}

impl Deref for Aligned {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes[self.start..][..self.length]
    }
}

impl DerefMut for Aligned {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.bytes[self.start..][..self.length]
    }
}

pub(super) struct Read {
    pub offset: u64,
    pub length: usize,
    pub outcome: OnceLock<io::Result<Aligned>>,
}

pub(super) struct Write {
    pub offset: u64,
    pub bytes: Aligned,
    pub outcome: OnceLock<io::Result<()>>,
}

/// Enough to keep a device busy.
const READERS: usize = 4;

pub(super) fn start_readers(
    file: &Arc<File>,
    on_done: &Arc<dyn Fn() + Send + Sync>,
) -> io::Result<Sender<Arc<Read>>> {
    let (file, on_done) = (Arc::clone(file), Arc::clone(on_done));
    start("upager-reader", READERS, move |read: Arc<Read>| {
        let mut bytes = Aligned::new(read.length);
        read.outcome.get_or_init(|| file.read_exact_at(&mut bytes, read.offset).map(|()| bytes));
        on_done();
    })
}

/// There is one, so that writes to a slot land in order.
pub(super) struct Writer {
    queue: Sender<Arc<Write>>,
    thread: Arc<OnceLock<Pid>>,
    cores: Cores,
    avoided_core: Option<usize>,
}

impl Writer {
    pub fn start(file: &Arc<File>) -> io::Result<Self> {
        let (file, thread) = (Arc::clone(file), Arc::new(OnceLock::new()));
        let own_id = Arc::clone(&thread);
        let queue = start("upager-writer", 1, move |write: Arc<Write>| {
            own_id.get_or_init(gettid);
            write.outcome.get_or_init(|| file.write_all_at(&write.bytes, write.offset));
        })?;
        Ok(Self { queue, thread, cores: Cores::allowed(), avoided_core: None })
    }

    pub fn send(&mut self, write: Arc<Write>) -> io::Result<()> {
        // The core that the pager shares with the program looks idle, and would attract it.
        let core = scheduler::current_core();
        if let Some(&thread) = self.thread.get()
            && self.avoided_core.replace(core) != Some(core)
        {
            self.cores.without(core).open_to(thread);
        }
        self.queue.send(write).map_err(io::Error::other)
    }
}

/// The threads end when the sender is dropped.
fn start<T: Send + 'static>(
    name: &str,
    count: usize,
    work: impl Fn(T) + Clone + Send + 'static,
) -> io::Result<Sender<T>> {
    let (sender, receiver) = crossbeam_channel::unbounded();
    for _ in 0..count {
        let (receiver, work) = (receiver.clone(), work.clone());
        std::thread::Builder::new()
            .name(name.into())
            .spawn(move || receiver.into_iter().for_each(work))?;
    }
    Ok(sender)
}
