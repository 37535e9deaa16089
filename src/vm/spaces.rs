//! The address spaces that the machine serves.

use std::collections::VecDeque;
use std::ops::{Index, IndexMut};
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::Holder;
use super::directory::Directory;
use super::streams::Streams;
use super::vma::Vmas;
use crate::address::{Address, Span};
use crate::page::{Job, Page};
use crate::process::link::{LinkError, SpaceId, ThreadId};
use crate::space::{AddressSpace, SpaceError};

pub(super) struct Space {
    pub job: Job,
    pub target: Arc<dyn AddressSpace>,
    pub vmas: Vmas,
    /// The pages that have been touched.
    pub pages: Directory,
    /// How many of them the kernel may have, and how many are busy.
    pub present: u64,
    pub busy: usize,
    pub freeze: Option<Freeze>,
    /// Pages that wait for the next trip to the agent. It makes one at a time.
    pub to_unmap: VecDeque<Page>,
    /// The trip under way has taken too long for other jobs to wait for it.
    pub is_stalled: bool,
    /// What a freeze or a stall kept from being hidden.
    pub to_hide: Vec<Address>,
    pub streams: Streams,
    pub failure: Option<LinkError>,
}

/// `thread` is changing `span`: nothing leaves it, and no other thread is served there.
#[derive(Clone, Copy)]
pub(super) struct Freeze {
    pub span: Span,
    pub thread: ThreadId,
}

#[derive(Default)]
pub(super) struct Spaces {
    slots: Vec<Option<Box<Space>>>,
    unused: Vec<SpaceId>,
    by_job: FxHashMap<Job, usize>,
}

impl Spaces {
    pub fn add(
        &mut self,
        job: Job,
        target: Arc<dyn AddressSpace>,
        page_size: usize,
    ) -> Result<SpaceId, LinkError> {
        if self.unused.is_empty() && self.slots.len() > usize::from(u16::MAX) {
            return Err(LinkError::Failed(
                "upager follows at most 65,536 processes at once".into(),
            ));
        }
        let id = self.unused.pop().unwrap_or_else(|| {
            self.slots.push(None);
            SpaceId::new(self.slots.len() - 1)
        });
        *self.by_job.entry(job).or_default() += 1;
        self.slots[id.index()] = Some(Box::new(Space {
            job,
            target,
            vmas: Vmas::default(),
            pages: Directory::new(page_size),
            present: 0,
            busy: 0,
            freeze: None,
            to_unmap: VecDeque::new(),
            is_stalled: false,
            to_hide: Vec::new(),
            streams: Streams::default(),
            failure: None,
        }));
        Ok(id)
    }

    pub fn remove(&mut self, id: SpaceId) {
        let job = self[id].job;
        self.slots[id.index()] = None;
        self.unused.push(id);
        match self.by_job[&job] {
            1 => self.by_job.remove(&job),
            count => self.by_job.insert(job, count - 1),
        };
    }

    pub fn get(&self, id: SpaceId) -> Option<&Space> {
        self.slots.get(id.index())?.as_deref()
    }

    pub fn ids(&self) -> Vec<SpaceId> {
        (0..self.slots.len()).map(SpaceId::new).filter(|&id| self.get(id).is_some()).collect()
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Space> {
        self.slots.iter_mut().flatten().map(|space| &mut **space)
    }

    pub fn have_several_jobs(&self) -> bool {
        self.by_job.len() > 1
    }

    /// What keeps the page at `address` from being unmapped for now.
    pub fn obstacle(&self, id: SpaceId, address: Address) -> Option<Holder> {
        let space = &self[id];
        match space.freeze {
            Some(freeze) if freeze.span.contains(address) => Some(Holder::Freeze(id)),
            _ => space.is_stalled.then_some(Holder::Stall(id)),
        }
    }
}

impl Index<SpaceId> for Spaces {
    type Output = Space;

    fn index(&self, id: SpaceId) -> &Space {
        self.get(id).expect("the space is known")
    }
}

impl IndexMut<SpaceId> for Spaces {
    fn index_mut(&mut self, id: SpaceId) -> &mut Space {
        self.slots[id.index()].as_deref_mut().expect("the space is known")
    }
}

impl From<SpaceError> for LinkError {
    fn from(error: SpaceError) -> Self {
        match error {
            SpaceError::AgentGone(_) => Self::AgentGone(error.to_string()),
            _ => Self::Failed(error.to_string()),
        }
    }
}
