//! Threads that read, so that one thread's fault does not wait for another's device.

use std::io;
use std::sync::{Arc, OnceLock};

use crossbeam_channel::Sender;

use super::Aligned;

/// Enough to keep a device busy.
const THREADS: usize = 4;

pub(crate) struct Read {
    pub offset: u64,
    pub length: usize,
    outcome: OnceLock<io::Result<Aligned>>,
}

impl Read {
    pub fn has_ended(&self) -> bool {
        self.outcome.get().is_some()
    }

    pub fn wait(&self) -> io::Result<&[u8]> {
        self.outcome.wait().as_deref().map_err(super::copy_of)
    }
}

type Fill = Box<dyn FnOnce(&mut [u8]) -> io::Result<()> + Send>;

/// The threads end when the last clone is dropped.
#[derive(Clone)]
pub(crate) struct Readers(Sender<(Fill, Arc<Read>)>);

impl Readers {
    /// `on_done` is called, on one of the threads, whenever a read has ended.
    pub fn start(on_done: impl Fn() + Clone + Send + 'static) -> io::Result<Self> {
        let (sender, receiver) = crossbeam_channel::unbounded::<(Fill, Arc<Read>)>();
        for _ in 0..THREADS {
            let (receiver, on_done) = (receiver.clone(), on_done.clone());
            std::thread::Builder::new().name("upager-reader".into()).spawn(move || {
                for (fill, read) in receiver {
                    let mut bytes = Aligned::new(read.length);
                    let outcome = fill(&mut bytes);
                    read.outcome.get_or_init(|| outcome.map(|()| bytes));
                    on_done();
                }
            })?;
        }
        Ok(Self(sender))
    }

    /// `fill` has been dropped by the time that the read has ended.
    pub fn begin(
        &self,
        offset: u64,
        length: usize,
        fill: impl FnOnce(&mut [u8]) -> io::Result<()> + Send + 'static,
    ) -> io::Result<Arc<Read>> {
        let read = Arc::new(Read { offset, length, outcome: OnceLock::new() });
        let sent = self.0.send((Box::new(fill), Arc::clone(&read)));
        sent.map(|()| read).map_err(|_| io::Error::other("the pager's readers have gone"))
    }
}
