//! The address spaces that the machine serves.

use std::collections::{BTreeSet, VecDeque};
use std::ops::{Index, IndexMut};
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::directory::Directory;
use crate::machine::address::{Address, Span};
use crate::machine::fault::write_guess::WriteGuess;
use crate::machine::layout::vma::{View, Vma, Vmas};
use crate::machine::space::{AddressSpace, JobError, SpaceId, ThreadId};
use crate::model::page::{Job, Page};

pub(crate) struct Space {
    pub job: Job,
    pub target: Arc<dyn AddressSpace>,
    pub vmas: Vmas,
    /// Whether any of them may grow down.
    pub has_stacks: bool,
    /// The pages that have been touched.
    pub pages: Directory,
    /// How many of them the kernel may have, and how many are busy.
    pub present: u64,
    pub busy: usize,
    /// The pages of shared objects that the kernel may have in it.
    pub shared: Directory,
    /// Whether it is a shared object.
    pub is_object: bool,
    /// The objects that a process maps, or the processes that map an object.
    pub partners: BTreeSet<SpaceId>,
    pub freeze: Option<Freeze>,
    /// Pages that wait for the next trip to the agent. It makes one at a time.
    pub to_unmap: VecDeque<Page>,
    /// The trip under way has taken too long for other jobs to wait for it.
    pub is_stalled: bool,
    /// What a freeze or a stall kept from being hidden.
    pub to_hide: Vec<Address>,
    pub write_guess: WriteGuess,
    pub failure: Option<JobError>,
}

/// `thread` is changing `span`: nothing leaves it, and no other thread is served there.
#[derive(Clone, Copy)]
pub(crate) struct Freeze {
    pub span: Span,
    pub thread: ThreadId,
}

#[derive(Default)]
pub(crate) struct Spaces {
    slots: Vec<Option<Box<Space>>>,
    unused: Vec<SpaceId>,
    by_job: FxHashMap<Job, usize>,
    /// Whether any has ever been a shared object.
    pub has_objects: bool,
}

impl Spaces {
    pub fn add(
        &mut self,
        job: Job,
        target: Arc<dyn AddressSpace>,
        page_size: usize,
    ) -> Result<SpaceId, JobError> {
        if self.unused.is_empty() && self.slots.len() > usize::from(u16::MAX) {
            return Err(JobError::Failed("upager follows at most 65,536 processes at once".into()));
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
            has_stacks: false,
            pages: Directory::new(page_size),
            present: 0,
            busy: 0,
            shared: Directory::new(page_size),
            is_object: false,
            partners: BTreeSet::new(),
            freeze: None,
            to_unmap: VecDeque::new(),
            is_stalled: false,
            to_hide: Vec::new(),
            write_guess: WriteGuess::default(),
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

    /// The space and the address that own the page at `address`: this space, or a shared object.
    pub fn home(&self, id: SpaceId, address: Address) -> (SpaceId, Address) {
        let view = self.view_at(id, address);
        view.map_or((id, address), |view| (view.object, view.home(address)))
    }

    pub fn view_at(&self, id: SpaceId, address: Address) -> Option<View> {
        let space = &self[id];
        if space.partners.is_empty() { None } else { space.vmas.find(address)?.view }
    }

    pub fn insert_vma(&mut self, id: SpaceId, vma: Vma) {
        self[id].vmas.insert(vma);
        self[id].has_stacks |= vma.grows_down;
        if let Some(View { object, .. }) = vma.view {
            self[id].partners.insert(object);
            self[object].partners.insert(id);
        }
    }

    /// Ends the link between the process and `object`, if it maps no part of that any more.
    pub fn check_partners(&mut self, id: SpaceId, object: SpaceId) {
        if !self[id].vmas.iter().any(|vma| vma.view.is_some_and(|view| view.object == object)) {
            self[id].partners.remove(&object);
            self[object].partners.remove(&id);
        }
    }

    pub fn is_frozen(&self, id: SpaceId, address: Address) -> bool {
        self[id].freeze.is_some_and(|freeze| freeze.span.contains(address))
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
