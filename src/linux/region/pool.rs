//! The frames that regions share.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::task::Poll;
use std::{fmt, io};

use super::Counts;
use super::engine::{Engine, Settings};
use super::pools::PoolId;
use super::process::{self, Uninherited};
use super::server::Server;
use crate::linux::store::Device;
use crate::linux::sys::mapping::Mapping;
use crate::machine::address::Span;

/// A cap and a policy, for one [`Region`](super::Region) or for many. The policy chooses its
/// victims among the pages of them all.
///
/// A clone is the same pool, and each region holds one. Pools are cheap: however many there are,
/// they share a few threads and descriptors.
#[derive(Clone)]
pub struct Pool(Arc<Inner>);

struct Inner {
    server: Uninherited<Arc<Server>>,
    id: PoolId,
    frames: usize,
    page_size: usize,
    policy: String,
    directory: PathBuf,
}

impl Pool {
    pub(super) fn start(settings: Settings, directory: PathBuf) -> io::Result<Self> {
        let server = process::server(settings.is_in_thread)?;
        Ok(Self(Arc::new(Inner {
            frames: settings.frames.frames,
            page_size: settings.page_size,
            policy: settings.frames.policy.text().into(),
            directory,
            id: server.add_pool(settings)?,
            server: Uninherited::new(server),
        })))
    }

    /// In bytes.
    pub fn cap(&self) -> usize {
        self.0.frames * self.0.page_size
    }

    /// In bytes.
    pub fn page_size(&self) -> usize {
        self.0.page_size
    }

    /// The counts of all its regions, with those that have been dropped.
    pub fn counts(&self) -> io::Result<Counts> {
        self.with(Engine::pool_counts)
    }

    pub(super) fn directory(&self) -> io::Result<&Path> {
        self.0.server.get().map(|_| &*self.0.directory)
    }

    pub(super) fn add(&self, mapping: &Mapping, device: &Arc<dyn Device>) -> io::Result<()> {
        self.0.server.get()?.add_region(self.0.id, mapping, device)
    }

    pub(super) fn remove(&self, span: Span) {
        if let Ok(server) = self.0.server.get() {
            server.remove_region(self.0.id, span);
        }
    }

    /// As [`Server::ask`].
    pub(super) fn ask<T>(
        &self,
        step: impl FnMut(&mut Engine) -> Poll<T>,
    ) -> io::Result<io::Result<T>> {
        self.0.server.get()?.ask(self.0.id, step)
    }

    pub(super) fn with<T>(&self, mut work: impl FnMut(&mut Engine) -> T) -> io::Result<T> {
        self.ask(|engine| Poll::Ready(work(engine)))?
    }
}

impl fmt::Debug for Pool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Pool");
        fields
            .field("cap", &self.cap())
            .field("page_size", &self.page_size())
            .field("policy", &self.0.policy)
            .finish()
    }
}

impl Drop for Inner {
    fn drop(&mut self) {
        if let Ok(server) = self.server.get() {
            server.remove_pool(self.id);
        }
    }
}
