//! The address spaces that the pager serves, and their threads.

use std::ops::{Index, IndexMut};

use nix::sys::epoll::{EpollEvent, EpollFlags};
use nix::unistd::Pid;
use rustc_hash::FxHashMap;

use super::areas::Areas;
use super::directory::Directory;
use super::streams::Streams;
use super::{Core, Fault, profile, progress};
use crate::address::{Address, Span};
use crate::page::{Job, Page};
use crate::process::link::{LinkError, Notice, SpaceId, ThreadId};
use crate::sampler::Window;
use crate::space::{Space, SpaceError};
use crate::store::StoreError;
use crate::sys::pagemap::PageTable;

pub(super) struct SpaceState {
    pub job: Job,
    pub process: Pid,
    pub inside: Box<dyn Space>,
    /// For a sampler that runs on a timer.
    pub page_table: Option<PageTable>,
    pub areas: Areas,
    /// The pages that have been touched.
    pub pages: Directory,
    /// How many of them are mapped.
    pub mapped: u64,
    pub threads: FxHashMap<ThreadId, Thread>,
    pub freeze: Option<Freeze>,
    pub streams: Streams,
    pub code: profile::Code,
    /// Once it is set no fault is served, so the program cannot see that bytes were lost.
    pub failure: Option<LinkError>,
}

pub(super) struct Freeze {
    pub span: Span,
    pub thread: ThreadId,
    /// What had to be put off: pages to hide, and victims that were wired instead.
    pub to_hide: Vec<Address>,
    pub victims: Vec<Page>,
}

#[derive(Default)]
pub(super) struct Thread {
    pub progress: progress::Progress,
    /// The fault that waits to hear where the thread is.
    pub locating: Option<Fault>,
    pub window: Window,
    pub trail: super::recurrence::Trail,
    /// Its wires: for a call, for rseq, and forced grants.
    pub call_wires: Vec<Page>,
    pub rseq_wires: Vec<Page>,
    pub grants: Vec<Page>,
    /// Whether the wires for its call end at its next fault.
    pub is_holding: bool,
    /// [`Core::served`] at its last fault.
    pub last_served: u64,
    /// The last fault that needed nothing done, and how often it has come.
    pub needless: (Address, u32),
}

impl SpaceState {
    /// The freeze that holds at `address`, if any.
    pub fn freeze_at(&mut self, address: Address) -> Option<&mut Freeze> {
        self.freeze.as_mut().filter(|freeze| freeze.span.contains(address))
    }

    pub fn pages_in(&self, span: Span) -> impl Iterator<Item = Page> {
        self.pages.within(span)
    }
}

#[derive(Default)]
pub(super) struct Spaces {
    slots: Vec<Option<Box<SpaceState>>>,
    unused: Vec<SpaceId>,
}

impl Spaces {
    pub fn get(&self, space: SpaceId) -> Option<&SpaceState> {
        self.slots.get(space.index())?.as_deref()
    }

    pub fn iter(&self) -> impl Iterator<Item = (SpaceId, &SpaceState)> {
        self.slots
            .iter()
            .enumerate()
            .filter_map(|(index, space)| Some((SpaceId::new(index), space.as_deref()?)))
    }

    pub fn of_job(&self, job: Job) -> Vec<SpaceId> {
        self.iter().filter(|(_, space)| space.job == job).map(|(id, _)| id).collect()
    }
}

impl Index<SpaceId> for Spaces {
    type Output = SpaceState;

    fn index(&self, space: SpaceId) -> &SpaceState {
        self.get(space).expect("the space is known")
    }
}

impl IndexMut<SpaceId> for Spaces {
    fn index_mut(&mut self, space: SpaceId) -> &mut SpaceState {
        self.slots[space.index()].as_deref_mut().expect("the space is known")
    }
}

impl Core {
    pub(super) fn add_space(
        &mut self,
        job: Job,
        process: Pid,
        inside: Box<dyn Space>,
    ) -> Result<SpaceId, LinkError> {
        let page_table = self.open_page_table(inside.task())?;
        let spaces = &mut self.spaces;
        if spaces.unused.is_empty() {
            if spaces.slots.len() > usize::from(u16::MAX) {
                return Err(LinkError::Failed(
                    "upager follows at most 65,536 processes at once".into(),
                ));
            }
            spaces.unused.push(SpaceId::new(spaces.slots.len()));
            spaces.slots.push(None);
        }
        let id = spaces.unused[spaces.unused.len() - 1];
        let event = EpollEvent::new(EpollFlags::EPOLLIN, id.index() as u64);
        // The pools of a library user share a userfaultfd, which their server watches.
        if !self.backing.has_homes() {
            self.harness
                .epoll
                .add(inside.uffd(), event)
                .map_err(SpaceError::on("watch for faults", Address(0)))?;
        }
        spaces.unused.pop();
        spaces.slots[id.index()] = Some(Box::new(SpaceState {
            job,
            process,
            inside,
            page_table,
            areas: Areas::default(),
            pages: Directory::new(self.settings.page_size),
            mapped: 0,
            threads: FxHashMap::default(),
            freeze: None,
            streams: Streams::default(),
            code: profile::Code::default(),
            failure: None,
        }));
        Ok(id)
    }

    pub(super) fn remove_space(&mut self, id: SpaceId) {
        let job = self.spaces[id].job;
        self.before_space_ends(id);
        self.unmap(id, Span::EVERYTHING);
        let space = self.spaces.slots[id.index()].take().expect("the space is known");
        self.spaces.unused.push(id);
        _ = self.harness.epoll.delete(space.inside.uffd());
        self.thread_count -= space.threads.len();
        self.job(job).window_owner.take_if(|(space, _)| *space == id);
        self.waiting.retain(|fault| fault.space != id);
        self.freezes.retain(|&(space, _)| space != id);
        self.to_hide.clear();
        self.retry_waiting();
    }

    pub(super) fn thread(&mut self, space: SpaceId, thread: ThreadId) -> &mut Thread {
        self.spaces[space].threads.entry(thread).or_insert_with(|| {
            self.thread_count += 1;
            Thread::default()
        })
    }

    pub(super) fn remove_thread(&mut self, space: SpaceId, id: ThreadId) {
        let Some(mut thread) = self.spaces[space].threads.remove(&id) else { return };
        self.thread_count -= 1;
        self.forget_faults_of(space, id);
        self.job(self.spaces[space].job).window_owner.take_if(|owner| *owner == (space, id));
        self.to_hide.extend(thread.window.close());
        self.unwire_all([thread.call_wires, thread.rseq_wires, thread.grants].concat());
    }

    /// Serves the space no more, and has its job ended.
    pub(super) fn break_space(&mut self, space: SpaceId, error: impl Into<LinkError>) {
        let state = &mut self.spaces[space];
        if state.failure.is_none() {
            let error = state.failure.insert(error.into()).clone();
            (self.jobs[&state.job].notifier)(Notice::Broken { space, error });
        }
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

impl From<StoreError> for LinkError {
    fn from(error: StoreError) -> Self {
        Self::Failed(error.to_string())
    }
}
