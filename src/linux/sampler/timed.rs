//! The samplers that ask the kernel, on a timer, which pages were used.

use std::{io, thread};

use nix::unistd::gettid;

use super::idle::{self, Idle};
use super::{Watched, soft_dirty};
use crate::linux::sys::pagemap::{OwnPage, PageTable};
use crate::linux::sys::scheduler;
use crate::machine::sampling::Kind;

/// The idle bitmap leaves out up to 63 pages at the end of memory.
const TRIAL_PAGES: usize = 64;

#[derive(Debug, thiserror::Error)]
#[error("the sampler `{}` {cause}; `--sampler trap` works on any kernel", kind.name())]
pub(crate) struct Unavailable {
    kind: Kind,
    cause: String,
}

pub(crate) struct TimedSampler(Source);

enum Source {
    Idle(Idle),
    SoftDirty,
}

impl TimedSampler {
    /// `None` for a sampler that asks the kernel nothing. Each is tried on a page first, because a kernel
    /// that lacks one can still accept all of its calls.
    pub fn open(kind: Kind) -> Result<Option<Self>, Unavailable> {
        let (source, option) = match kind {
            Kind::None | Kind::Trap | Kind::Written | Kind::Inferred => return Ok(None),
            Kind::Idle => (Idle::open().map(Source::Idle), "CONFIG_IDLE_PAGE_TRACKING"),
            Kind::SoftDirty => (Ok(Source::SoftDirty), "CONFIG_MEM_SOFT_DIRTY"),
        };
        let tried = source.map(Self).and_then(|sampler| Ok(sampler.works()?.then_some(sampler)));
        let root = format!("needs root, with CAP_SYS_ADMIN and a writable {}", idle::BITMAP);
        let cause = match tried.map_err(|error| (error.kind(), error)) {
            Ok(Some(sampler)) => return Ok(Some(sampler)),
            Ok(None) if kind == Kind::Idle => format!("{root} ({option})"),
            Err((io::ErrorKind::PermissionDenied | io::ErrorKind::ReadOnlyFilesystem, _))
                if kind == Kind::Idle =>
            {
                format!("{root} ({option})")
            }
            Ok(None) | Err((io::ErrorKind::NotFound, _)) => {
                format!("needs a kernel with {option}, which this one lacks")
            }
            Err((_, error)) => format!("needs {option}, and fails here: {error}"),
        };
        Err(Unavailable { kind, cause })
    }

    /// For each address of each space, whether it was used since the last sample. A page that
    /// has been mapped since then counts as used.
    pub fn sample(&self, spaces: &[Watched]) -> io::Result<Vec<bool>> {
        match &self.0 {
            Source::Idle(idle) => idle.sample(spaces),
            Source::SoftDirty => soft_dirty::sample(spaces),
        }
    }

    /// Call this after mapping pages, on the same thread.
    pub fn settle_new_pages(&self) {
        if let Source::Idle(idle) = &self.0 {
            idle.settle_new_pages();
        }
    }

    pub fn sees_reads(&self) -> bool {
        matches!(self.0, Source::Idle(_))
    }

    /// Whether a page that is left alone looks unused, and then used once it is.
    fn works(&self) -> io::Result<bool> {
        let trial = || {
            // The kernel batches new pages per core, so the trial must stay on one core.
            scheduler::pin(gettid(), scheduler::current_core());
            let mut pages =
                (0..TRIAL_PAGES).map(|_| OwnPage::new()).collect::<io::Result<Vec<_>>>()?;
            pages.sort_by_key(OwnPage::address);
            let table = PageTable::open(gettid())?;
            let addresses = pages.iter().map(OwnPage::address).collect();
            let watched = [Watched { table: &table, addresses }];
            pages.iter_mut().for_each(OwnPage::write);
            self.sample(&watched)?;
            let when_left_alone = self.sample(&watched)?;
            for page in &mut pages {
                if self.sees_reads() { page.read() } else { page.write() }
            }
            let when_used = self.sample(&watched)?;
            Ok(when_left_alone.into_iter().zip(when_used).any(|seen| seen == (false, true)))
        };
        thread::scope(|scope| {
            let trying = thread::Builder::new().spawn_scoped(scope, trial)?;
            trying.join().expect("the trial does not panic")
        })
    }
}
