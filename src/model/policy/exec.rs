//! `exec:COMMAND`: a policy in another process, told of pages and asked for victims in lines.
//!
//! This is the protocol. The process itself is behind [`Peer`].

use std::fmt::Arguments;
use std::sync::{Arc, Mutex, OnceLock};

use rustc_hash::FxHashMap;

use super::collections::Table;
use super::{Frames, List, Needs, Policy};
use crate::model::lock;
use crate::model::page::{Access, Frame, Label, Page, Reference};

/// A running policy or prefetcher. An error completes the sentence "The policy …". Dropping it ends
/// its input.
pub trait Peer: Send {
    /// The line may wait for the next question.
    fn tell(&mut self, line: Arguments) -> Result<(), String>;
    /// Returns the first line of the answer.
    fn ask(&mut self, line: Arguments) -> Result<String, String>;
    /// Returns the next line of the answer to `line`.
    fn hear_more(&mut self, line: Arguments) -> Result<String, String>;
}

/// Starts a shell command, each time that it is called.
pub type Spawner = Box<dyn Fn() -> Result<Box<dyn Peer>, String> + Send + Sync>;

/// A policy or a prefetcher in another process has stopped deciding, so the counts are not its own.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct PolicyFailure(pub(crate) String);

/// No page has this number. It is the largest that a language with only floats can count up to.
const NO_PAGE: u64 = (1 << 53) - 1;

/// What all runs of one command share.
pub(super) struct Command {
    text: String,
    spawn: Spawner,
    /// What its first process asked for.
    needs: OnceLock<Needs>,
    /// A process that was started to learn that, with its frames. A run of that size takes it.
    waiting: Mutex<Option<(usize, Session)>>,
    failure: Mutex<Option<PolicyFailure>>,
}

struct Session {
    peer: Box<dyn Peer>,
    needs: Needs,
}

impl std::fmt::Debug for Command {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.text.fmt(out)
    }
}

impl Command {
    pub fn new(text: &str, spawn: Spawner) -> Self {
        let (needs, waiting, failure) = Default::default();
        Self { text: text.into(), spawn, needs, waiting, failure }
    }

    pub fn learn_needs(&self, frames: usize) -> Result<(), PolicyFailure> {
        if self.needs.get().is_none() {
            *lock(&self.waiting) = Some((frames, self.start(frames)?));
        }
        Ok(())
    }

    pub fn take_failure(&self) -> Option<PolicyFailure> {
        lock(&self.failure).take()
    }

    fn failure(&self, cause: &str) -> PolicyFailure {
        PolicyFailure(format!("the policy `{}` {cause}", self.text))
    }

    fn start(&self, frames: usize) -> Result<Session, PolicyFailure> {
        // After one failure, no further process is started. Otherwise each size of a sweep would
        // wait for the same hang.
        if let Some(failure) = lock(&self.failure).clone() {
            return Err(failure);
        }
        if let Some((_, session)) = lock(&self.waiting).take_if(|(size, _)| *size == frames) {
            return Ok(session);
        }
        self.greet(frames).map_err(|cause| self.failure(&cause))
    }

    fn greet(&self, frames: usize) -> Result<Session, String> {
        let mut peer = (self.spawn)()?;
        let needs = match &*peer.ask(format_args!("start {frames}"))? {
            "faults" => Needs::Faults,
            "bits" => Needs::ReferenceBits,
            "references" => Needs::EveryReference,
            other => {
                return Err(format!(
                    "answered `start {frames}` with {other:.200?}; it must answer `faults`, `bits` or \
                     `references`, and print anything else to standard error"
                ));
            }
        };
        if needs > *self.needs.get_or_init(|| needs) {
            return Err("asked to see more in one run than in another; it must always give the same answer to `start`".into());
        }
        Ok(Session { peer, needs })
    }
}

enum State {
    /// Policies are also built only to be looked at, so the process starts at the first fault.
    Unstarted,
    Running(Session),
    Failed(PolicyFailure),
}

pub(super) struct Exec {
    command: Arc<Command>,
    state: State,
    /// The number by which the process knows each page, and the frame of each number in use.
    numbers: Table<Page, u64>,
    frames: FxHashMap<u64, Option<Frame>>,
    /// How many numbers had to be made up.
    invented: u64,
    /// After a failure, victims are taken from here, so that the frame table stays consistent.
    loads: List<Frame>,
    /// The frames whose bit the process has cleared, and has not heard of since.
    is_clear: Table<Frame, bool>,
    wanted: Option<Page>,
    latest: Option<Frame>,
}

impl Exec {
    pub fn new(command: Arc<Command>) -> Self {
        Self {
            command,
            state: State::Unstarted,
            numbers: Table::default(),
            frames: FxHashMap::default(),
            invented: 0,
            loads: List::default(),
            is_clear: Table::default(),
            wanted: None,
            latest: None,
        }
    }

    /// A failed policy says so again at every load, since the failure may have been taken.
    fn fail(&mut self, failure: PolicyFailure) {
        lock(&self.command.failure).get_or_insert_with(|| failure.clone());
        self.state = State::Failed(failure);
    }

    fn tell(&mut self, line: Arguments) {
        if let State::Running(session) = &mut self.state
            && let Err(cause) = session.peer.tell(line)
        {
            self.fail(self.command.failure(&cause));
        }
    }

    fn tell_use(&mut self, word: &str, frame: Frame, reference: Reference) {
        let access = if reference.access == Access::Write { 'w' } else { 'r' };
        let number = self.numbers.get(reference.page);
        self.latest = Some(frame);
        self.tell(format_args!("{word} {number} {access}"));
    }

    fn ask_for_victim(&mut self, frames: &mut Frames) -> Option<Frame> {
        let State::Running(Session { peer, needs }) = &mut self.state else { return None };
        let wanted = self.wanted.map_or(NO_PAGE, |page| self.numbers.get(page));
        let frame_named = |word: &str| {
            let Ok(number) = word.trim().parse() else {
                return Err(format!(
                    "answered `evict {wanted}` with {word:.200?}, which is not a page; it must answer \
                     with a number, and print anything else to standard error"
                ));
            };
            self.frames.get(&number).copied().flatten().ok_or_else(|| {
                format!("answered `evict {wanted}` with page {number}, which is not resident")
            })
        };
        let mut hear = || {
            let mut answer = peer.ask(format_args!("evict {wanted}"))?;
            while let Some(page) = answer.strip_prefix("clear ") {
                if *needs != Needs::ReferenceBits {
                    return Err(
                        "wrote `clear`, for which it must answer `start` with `bits`".into()
                    );
                }
                let frame = frame_named(page)?;
                frames.clear_referenced(frame);
                *self.is_clear.at(frame) = true;
                answer = peer.hear_more(format_args!("evict {wanted}"))?;
            }
            frame_named(&answer)
        };
        hear().map_err(|cause| self.fail(self.command.failure(&cause))).ok()
    }

    /// Returns the number of the page that was there.
    fn vacate(&mut self, frames: &Frames, frame: Frame) -> u64 {
        let number = self.numbers.get(frames.page(frame));
        self.frames.insert(number, None);
        self.loads.remove(frame);
        number
    }
}

impl Policy for Exec {
    fn needs(&self) -> Needs {
        self.command.needs.get().copied().unwrap_or(Needs::EveryReference)
    }

    /// A page keeps its label, unless a page of another process or trace has that too.
    fn introduce(&mut self, page: Page, label: Label) {
        let mut number = label;
        while number >= NO_PAGE || self.frames.contains_key(&number) {
            self.invented += 1;
            number = NO_PAGE - self.invented;
        }
        self.frames.insert(number, None);
        *self.numbers.at(page) = number;
    }

    fn miss(&mut self, frames: &mut Frames, reference: Reference) {
        self.wanted = Some(reference.page);
        let started = match &self.state {
            State::Running(_) => return,
            State::Unstarted => self.command.start(frames.capacity()),
            State::Failed(failure) => Err(failure.clone()),
        };
        match started {
            Ok(session) => self.state = State::Running(session),
            Err(failure) => self.fail(failure),
        }
    }

    fn evict(&mut self, frames: &mut Frames) -> Frame {
        let victim =
            self.ask_for_victim(frames).or(self.loads.oldest()).expect("a frame is in use");
        self.vacate(frames, victim);
        victim
    }

    fn load(&mut self, _: &mut Frames, frame: Frame, reference: Reference) {
        self.wanted = None;
        self.frames.insert(self.numbers.get(reference.page), Some(frame));
        self.loads.push_newest(frame);
        *self.is_clear.at(frame) = false;
        self.tell_use("load", frame, reference);
    }

    fn hit(&mut self, _: &mut Frames, frame: Frame, reference: Reference) {
        let hears_all =
            matches!(self.state, State::Running(Session { needs: Needs::EveryReference, .. }));
        if std::mem::take(self.is_clear.at(frame)) || hears_all {
            self.tell_use("hit", frame, reference);
        }
    }

    /// A write to the page that was just read is one more hit, and disturbs no order.
    fn dirtied(&mut self, frames: &mut Frames, frame: Frame) {
        if self.latest == Some(frame) && frames.is_dirty(frame) && !self.is_clear.get(frame) {
            self.hit(frames, frame, Reference::new(frames.page(frame), Access::Write));
        }
    }

    fn remove(&mut self, frames: &mut Frames, frame: Frame) {
        let number = self.vacate(frames, frame);
        self.tell(format_args!("remove {number}"));
    }

    /// Once the jobs that suffered a failure are gone, a daemon's next job gets a new process.
    fn forget(&mut self, page: Page) {
        self.frames.remove(&self.numbers.get(page));
        if self.frames.is_empty() && matches!(self.state, State::Failed(_)) {
            self.state = State::Unstarted;
        }
    }
}
