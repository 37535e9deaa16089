//! The link to a pager in this process.

use std::os::fd::OwnedFd;
use std::sync::Arc;

use crossbeam_channel::Receiver;

use crate::pager::{Notifier, Pager};
use crate::process::link::{Link, LinkError, Notice, Reply, Request};

pub(crate) struct LocalLink {
    pub pager: Pager,
    notifier: Notifier,
    notices: Receiver<Notice>,
}

impl LocalLink {
    pub fn new(pager: Pager, wake_tracer: impl Fn() + Send + Sync + 'static) -> Self {
        let (sender, notices) = crossbeam_channel::unbounded();
        let notifier = Arc::new(move |notice| _ = sender.send(notice).map(|()| wake_tracer()));
        Self { pager, notifier, notices }
    }
}

impl Link for LocalLink {
    fn call(&mut self, request: Request, descriptors: Vec<OwnedFd>) -> Result<Reply, LinkError> {
        self.pager.call(request, descriptors, &self.notifier)
    }

    fn next_notice(&mut self) -> Option<Notice> {
        self.notices.try_recv().ok()
    }
}
