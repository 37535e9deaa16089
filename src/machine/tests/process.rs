//! A process of the model: what its memory should hold, its threads, and its tracer's requests.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex};
use std::task::{Poll, ready};

use rand::Rng;

use super::fakes::{FakeBacking, FakeSpace, Pte, value_of};
use super::world::Dice;
use crate::machine::address::{Address, PAGE, Span};
use crate::machine::backing::Backing;
use crate::machine::space::{AddressSpace, SpaceId, ThreadId};
use crate::machine::{Change, Completion, Contents, Holder, Machine, MappingKind, View};
use crate::model::page::{Access, Job};

/// The thread that makes the calls.
pub const CALLER: ThreadId = 0;

#[derive(Clone, Copy, Debug)]
pub struct Thread {
    /// What it is about to touch, and whether it sleeps in a fault there.
    pub touch: Option<(Address, Access)>,
    pub is_asleep: bool,
    /// It goes through memory in order.
    pub next: Address,
    pub steps: u64,
}

/// A part of a request.
#[derive(Clone, Debug)]
pub enum Step {
    Freeze(Span),
    AwaitIdle(Span),
    /// The kernel carries out the call, and then the machine hears of it.
    Kernel(Change),
    Tell(Change),
    /// The range shows the job's shared object, from that address on.
    Share(Span, Address),
    Thaw,
    /// The kernel copies the space, and then the machine hears of it.
    KernelFork,
    Adopt,
    Pin(Address, Access),
    Pinned(Address, Access),
    Unpin,
    Peek(Address),
    Prefetch(Span),
    PageOut(Span),
    Flush(Vec<Address>),
    /// The backing must have at least these values by now, unless a write has failed.
    Flushed(Vec<(Address, u64)>),
    Exit,
}

/// A job's shared memory.
pub struct Object {
    pub id: SpaceId,
    pub job: Job,
    pub file: Arc<FakeSpace>,
    /// What the pages that have been written must read as.
    pub truth: Mutex<BTreeMap<Address, u64>>,
}

pub struct Process {
    pub object: Option<Arc<Object>>,
    pub id: SpaceId,
    pub job: Job,
    pub space: Arc<FakeSpace>,
    /// What each page that is mapped must read as. Values only grow.
    pub truth: BTreeMap<Address, u64>,
    pub threads: Vec<Thread>,
    pub script: VecDeque<Step>,
    pub awaited: Option<Completion>,
    /// Whether the store has failed since the script began.
    pub has_heard_error: bool,
    pub pinned: Vec<(Address, Access)>,
    pub child: Option<Box<Process>>,
    /// A trip to its agent does not return meanwhile.
    pub is_agent_stopped: bool,
    pub is_killed: bool,
}

/// What a step leaves to the world.
pub enum Outcome {
    Done,
    Born(Box<Process>),
    Ended,
}

impl Process {
    pub fn new(id: SpaceId, job: Job, space: Arc<FakeSpace>, threads: usize) -> Self {
        let thread = Thread { touch: None, is_asleep: false, next: Address(0), steps: 0 };
        Self {
            object: None,
            id,
            job,
            space,
            truth: BTreeMap::new(),
            threads: vec![thread; threads],
            script: VecDeque::new(),
            awaited: None,
            has_heard_error: false,
            pinned: Vec::new(),
            child: None,
            is_agent_stopped: false,
            is_killed: false,
        }
    }

    /// Whether it can touch the page without a fault.
    pub fn can_touch(&self, address: Address, access: Access) -> bool {
        let tables = self.space.tables();
        let own = tables.present.get(&address).map(|pte| pte.is_protected);
        let is_protected = own.or(tables.shared.get(&address).copied());
        is_protected.is_some_and(|is_protected| access == Access::Read || !is_protected)
    }

    pub fn is_mapped(&self, address: Address) -> bool {
        self.can_touch(address, Access::Read)
    }

    /// Checks what the page holds, and writes `new` to it.
    pub fn touch(&mut self, address: Address, new: Option<u64>) {
        let check = |pte: Option<&mut Pte>, truth: &mut u64| {
            let pte = pte.expect("a page that is mapped is there");
            assert_eq!(pte.value, *truth, "a wrong byte at {address:?}");
            (pte.value, *truth) = (new.unwrap_or(*truth), new.unwrap_or(*truth));
        };
        let mut tables = self.space.tables();
        match tables.views.get(&address).copied().zip(self.object.as_deref()) {
            Some((home, Object { file, truth, .. })) => check(
                file.tables().present.get_mut(&home),
                truth.lock().unwrap().entry(home).or_default(),
            ),
            None => check(tables.present.get_mut(&address), self.truth.get_mut(&address).unwrap()),
        }
    }

    pub fn is_in_call(&self) -> bool {
        !self.script.is_empty() || self.awaited.is_some()
    }

    pub fn call(&mut self, freezes: Span, changes: &[Change]) {
        self.script.extend([Step::Freeze(freezes), Step::AwaitIdle(freezes)]);
        self.script.extend(changes.iter().map(|&change| Step::Kernel(change)));
        self.script.extend(changes.iter().map(|&change| Step::Tell(change)));
        self.script.push_back(Step::Thaw);
    }

    /// A call that changes the layout somewhere in `all`.
    pub fn any_layout_call(&mut self, dice: &mut Dice, span: Span, all: Span) {
        let is_whole = span.pages(*PAGE).all(|address| self.truth.contains_key(&address));
        let is_shared = span.pages(*PAGE).all(|at| self.space.tables().views.contains_key(&at));
        let to =
            Span::covering(all.start + dice.random_range(0..all.len() / *PAGE) * *PAGE, span.len());
        let mapped = Change::Mapped { span, kind: MappingKind::Anonymous, populated: false };
        match dice.random_range(0..if self.object.is_some() { 16 } else { 8 }) {
            0 => self.call(span, &[Change::Unmapped(span)]),
            1 | 2 => self.call(span, &[Change::Zeroed(span)]),
            3 | 8 | 9 if (is_whole || is_shared) && !to.overlaps(span) => {
                let keeps_old_mapping = dice.random();
                self.call(Span::EVERYTHING, &[Change::Moved { from: span, to, keeps_old_mapping }])
            }
            4 if is_whole => self.call(span, &[Change::Zeroed(span), Change::Guarded(span, true)]),
            10.. => {
                let span = Span::covering(span.start, 4 * span.len()).intersection(all);
                self.call(span, &[Change::Unmapped(span)]);
                self.script.push_back(Step::Share(span, Address(dice.random_range(1..4) * *PAGE)));
            }
            _ => self.call(span, &[mapped]),
        }
    }

    pub fn take_step(&mut self, machine: &mut Machine, backing: &FakeBacking) -> Poll<Outcome> {
        if let Some(completion) = self.awaited {
            self.has_heard_error |= ready!(machine.poll(completion)).is_err();
            self.awaited = None;
        }
        if self.is_killed {
            self.script = [Step::Exit].into();
        }
        let Some(mut step) = self.script.pop_front() else { return Poll::Ready(Outcome::Done) };
        let outcome = self.try_step(&mut step, machine, backing);
        match outcome {
            Poll::Pending => self.script.push_front(step),
            Poll::Ready(Outcome::Ended) => {}
            Poll::Ready(_) => self.awaited = Some(machine.sync()),
        }
        outcome
    }

    fn try_step(
        &mut self,
        step: &mut Step,
        machine: &mut Machine,
        backing: &FakeBacking,
    ) -> Poll<Outcome> {
        let (id, holder) = (self.id, Holder::Call(self.id, CALLER));
        match *step {
            Step::Freeze(span) => machine.freeze(id, span, CALLER),
            Step::AwaitIdle(span) => ready!(machine.when_idle(id, span)),
            Step::Kernel(change) => self.change_in_kernel(change),
            Step::Tell(change) => {
                ready!(machine.change(id, change));
                self.register(change);
            }
            Step::Share(span, home) => {
                let view = View::new(self.object.as_ref().unwrap().id, span.start, home);
                ready!(machine.map_object(id, span, view));
                self.space.tables().views.extend(span.pages(*PAGE).map(|at| (at, view.home(at))));
            }
            Step::Thaw => machine.thaw(id),
            Step::KernelFork => self.child = Some(Box::new(self.copy())),
            Step::Adopt => {
                ready!(machine.when_idle(id, Span::EVERYTHING));
                let mut child = self.child.take().unwrap();
                child.id = machine.add_space(self.job, child.space.clone()).unwrap();
                let inheritance = machine.fork(id, child.id);
                for (space, spans) in [
                    (&child.space, inheritance.to_protect),
                    (&self.space, inheritance.to_protect_in_parent),
                ] {
                    spans.into_iter().for_each(|span| space.protect(span, true).unwrap());
                }
                return Poll::Ready(Outcome::Born(child));
            }
            Step::Pin(address, access) => {
                if !machine.tables().paged_parts(id, Span::covering(address, *PAGE)).is_empty() {
                    ready!(machine.pin(id, address, access, holder));
                    self.script.push_front(Step::Pinned(address, access));
                }
            }
            Step::Pinned(address, access) if !self.has_heard_error => {
                self.pinned.push((address, access))
            }
            Step::Pinned(..) => {}
            Step::Unpin => {
                self.pinned.clear();
                machine.unpin(holder, |_| false);
            }
            Step::Peek(address) => ready!(self.peek(machine, backing, address)),
            Step::Prefetch(span) => _ = machine.prefetch(id, span),
            Step::PageOut(span) => _ = machine.page_out(id, span),
            Step::Flush(ref mut rest) => {
                ready!(machine.clean(id, rest));
                if !rest.is_empty() {
                    self.script.push_front(Step::Flush(rest.clone()));
                }
            }
            Step::Flushed(ref values) => {
                for (address, value) in values.iter().filter(|_| !self.has_heard_error) {
                    let saved = backing.disk().by_address.get(address).copied().unwrap_or(0);
                    assert!(saved >= *value, "a flush has left out {address:?}");
                }
            }
            Step::Exit => {
                self.is_killed = true;
                ready!(machine.remove_space(id));
                return Poll::Ready(Outcome::Ended);
            }
        }
        Poll::Ready(Outcome::Done)
    }

    fn peek(&self, machine: &Machine, backing: &FakeBacking, address: Address) -> Poll<()> {
        let home = self.space.tables().views.get(&address).copied();
        let (id, address, tables, truth) = match home.zip(self.object.as_ref()) {
            Some((at, it)) => {
                (it.id, at, it.file.tables(), it.truth.lock().unwrap().get(&at).copied())
            }
            None => (self.id, address, self.space.tables(), self.truth.get(&address).copied()),
        };
        if machine.tables().failure(self.id).is_some() {
            return Poll::Ready(());
        }
        let value = match ready!(machine.contents(id, address)) {
            Contents::Kept(bytes) => value_of(bytes),
            Contents::Present => tables.present.get(&address).map_or(0, |pte| pte.value),
            Contents::NotPaged => 0,
            Contents::Stored(location) => {
                let value = backing.disk().value_at(location);
                location.slot.into_iter().for_each(|slot| backing.free(slot));
                value
            }
        };
        assert_eq!(value, truth.unwrap_or(0), "a peek at {address:?}");
        Poll::Ready(())
    }

    pub fn change_in_kernel(&mut self, change: Change) {
        let mut tables = self.space.tables();
        let mut empty = |span: Span, is_unmapped: bool| {
            tables.present.retain(|&address, _| !span.contains(address));
            tables.shared.retain(|&address, _| !span.contains(address));
            tables.views.retain(|&address, _| !is_unmapped || !span.contains(address));
            tables.guards.retain(|&address| !is_unmapped || !span.contains(address));
            self.truth.retain(|&address, _| !is_unmapped || !span.contains(address));
            self.truth.range_mut(span.start..span.end).for_each(|(_, value)| *value = 0);
            self.pinned.retain(|&(address, _)| !span.contains(address));
        };
        match change {
            Change::Mapped { span, .. } | Change::Unmapped(span) => empty(span, true),
            Change::Zeroed(span) => empty(span, false),
            Change::Guarded(span, _) => {
                empty(span, true);
                tables.guards.extend(span.pages(*PAGE));
            }
            Change::Moved { from, to, keeps_old_mapping } => {
                empty(to, true);
                self.pinned.retain(|&(address, _)| !from.contains(address));
                for (old, new) in from.pages(*PAGE).zip(to.pages(*PAGE)) {
                    let (pte, value) = (tables.present.remove(&old), self.truth.remove(&old));
                    tables.present.extend(pte.map(|pte| (new, pte)));
                    self.truth.extend(value.map(|value| (new, value)));
                    self.truth.extend(value.filter(|_| keeps_old_mapping).map(|_| (old, 0)));
                    let (pte, home) = (tables.shared.remove(&old), tables.views.remove(&old));
                    tables.shared.extend(pte.map(|pte| (new, pte)));
                    tables.views.extend(home.map(|home| (new, home)));
                    tables.views.extend(home.filter(|_| keeps_old_mapping).map(|home| (old, home)));
                }
            }
            _ => {}
        }
    }

    /// Threads hear of a new range only when the call has returned.
    pub fn register(&mut self, change: Change) {
        if let Change::Mapped { span, .. } = change {
            self.truth.extend(span.pages(*PAGE).map(|address| (address, 0)));
        }
    }

    /// The kernel drops a child's write-protection.
    pub fn copy(&self) -> Self {
        let (parent, space) = (self.space.tables(), FakeSpace::default());
        let copy =
            |(&at, pte): (_, &Pte)| (at, Pte { is_protected: false, is_held: false, ..*pte });
        space.tables().present = parent.present.iter().map(copy).collect();
        space.tables().guards = parent.guards.clone();
        space.tables().views = parent.views.clone();
        let child = Self::new(self.id, self.job, Arc::new(space), self.threads.len());
        Self { truth: self.truth.clone(), object: self.object.clone(), ..child }
    }
}
