//! Threads that read from homes, so that one thread's fault does not wait for another's device.

use std::io;
use std::sync::{Arc, OnceLock};

use crossbeam_channel::Sender;

use super::Medium;
use crate::store::Aligned;

const THREADS: usize = 4;

pub(super) struct Read {
    pub offset: u64,
    pub length: usize,
    pub outcome: OnceLock<io::Result<Aligned>>,
}

/// The threads end when the last clone is dropped.
#[derive(Clone)]
pub(super) struct Readers(Sender<(Arc<dyn Medium>, Arc<Read>)>);

impl Readers {
    pub fn start(on_done: &Arc<dyn Fn() + Send + Sync>) -> io::Result<Self> {
        let (sender, receiver) = crossbeam_channel::unbounded::<(Arc<dyn Medium>, Arc<Read>)>();
        for _ in 0..THREADS {
            let (receiver, on_done) = (receiver.clone(), Arc::clone(on_done));
            std::thread::Builder::new().name("upager-reader".into()).spawn(move || {
                for (medium, read) in receiver {
                    let mut bytes = Aligned::new(read.length);
                    let outcome = medium.read(read.offset, &mut bytes);
                    // A user's store is dropped with its region, and not later by this thread.
                    drop(medium);
                    read.outcome.get_or_init(|| outcome.map(|()| bytes));
                    on_done();
                }
            })?;
        }
        Ok(Self(sender))
    }

    pub fn begin(
        &self,
        medium: &Arc<dyn Medium>,
        offset: u64,
        length: usize,
    ) -> io::Result<Arc<Read>> {
        let read = Arc::new(Read { offset, length, outcome: OnceLock::new() });
        let sent = self.0.send((Arc::clone(medium), Arc::clone(&read)));
        sent.map(|()| read).map_err(|_| io::Error::other("the pager's readers have gone"))
    }
}
