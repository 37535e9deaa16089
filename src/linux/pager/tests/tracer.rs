//! One client's job: its processes come and go and make calls, while their threads touch memory.

use std::collections::BTreeMap;
use std::fs::File;
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::time::Duration;

use nix::sys::memfd::{MFdFlags, memfd_create};
use rand::Rng;
use rand::seq::IteratorRandom;
use shuttle::sync::mpsc::{Receiver, Sender, channel};
use shuttle::thread::JoinHandle;

use super::pool::{Deed, Pool};
use super::program::{PRIVATE, Program, SHARED, SharedMemory};
use crate::linux::pager::Notifier;
use crate::linux::space::program::Annex;
use crate::linux::tracer::link::{
    NewSpace, Notice, Reply, Request, SharedMapping, SpaceRequest, WireKind,
};
use crate::linux::workers::os::NOBODY;
use crate::machine::address::{Address, PAGE, Span};
use crate::machine::space::{JobError, SpaceId, ThreadId};
use crate::machine::tests::Dice;
use crate::machine::tests::fakes::value_of;
use crate::machine::tests::process::{CALLER, Process, Step};
use crate::machine::{Change, MappingKind};
use crate::model::page::{Access, Job};

const MOST_PROCESSES: usize = 3;
/// In each process, with the one that makes the calls. That one never faults.
const THREADS: usize = 3;

type Result<T = ()> = std::result::Result<T, JobError>;

enum News {
    Notice(Notice),
    ThreadEnded(SpaceId, ThreadId),
}

pub struct Tracer {
    pool: Arc<Pool>,
    dice: Dice,
    job: Job,
    name: String,
    programs: BTreeMap<SpaceId, Arc<Program>>,
    /// Those that have not been heard to end.
    threads: BTreeMap<(SpaceId, ThreadId), JoinHandle<()>>,
    news: (Sender<News>, Receiver<News>),
    notifier: Notifier,
}

fn any_touch(dice: &mut Dice) -> (Address, Access) {
    let address = Span { end: SHARED.end, ..PRIVATE }.pages(*PAGE).choose(dice).unwrap();
    (address, if dice.random() { Access::Write } else { Access::Read })
}

/// A thread's life. It often goes through memory in order, which sets off read-ahead.
fn touch_memory(pool: &Pool, mut dice: Dice, program: &Program, thread: usize) {
    let mut next = PRIVATE.start;
    for _ in 0..dice.random_range(0..30) {
        let (anywhere, access) = any_touch(&mut dice);
        let address = if dice.random() { next } else { anywhere };
        next = address + *PAGE;
        let has_run = program.execute(thread, address, access, pool.new_number());
        let deed = if SHARED.contains(address) { Deed::SharedTouch } else { Deed::Touch };
        pool.tally.add(deed, has_run.into());
    }
}

impl Tracer {
    pub fn join(pool: Arc<Pool>, dice: Dice) -> Self {
        let (news, name) = (channel(), pool.new_number().to_string());
        let sender = news.0.clone();
        let notifier: Notifier = Arc::new(move |notice| _ = sender.send(News::Notice(notice)));
        let request = Request::AddJob { name: name.clone(), priority: 1 };
        let Ok(Reply::Job(job)) = pool.pager.call(request, Vec::new(), &notifier) else {
            panic!("the job was not admitted")
        };
        pool.tally.add(Deed::Job, 1);
        let (programs, threads) = Default::default();
        Self { pool, dice, job, name, programs, threads, news, notifier }
    }

    /// Runs the job until it has ended, has failed or is killed. Returns whether the pager was told.
    pub fn run(&mut self) -> bool {
        if let Err(error) = self.make_calls() {
            assert!(self.pool.is_rough, "a job has failed for no reason: {error}");
            self.pool.tally.add(Deed::FailedJob, 1);
        }
        self.programs.values().for_each(|program| program.kill());
        std::mem::take(&mut self.threads).into_values().for_each(|it| it.join().unwrap());
        // A pager in the tracer's own process is told so, and keeps the job for its report.
        self.dice.random()
            && self.call(Request::EndJob(self.job), Vec::new()).map(|_| true).unwrap()
    }

    pub fn retire(self) {
        let report = self.pool.pager.retire_job(self.job);
        assert_eq!(report.jobs[0].name, self.name, "the report is another job's");
        self.pool.tally.add(Deed::Fault, report.counts.faults());
        self.pool.tally.add(Deed::Refault, report.counts.refaults);
    }

    fn make_calls(&mut self) -> Result {
        if self.dice.random_ratio(1, 4) {
            return Ok(());
        }
        let mut process = Process::new(SpaceId::new(0), self.job, Arc::default(), THREADS);
        let kind = MappingKind::Anonymous;
        process.call(PRIVATE, &[Change::Mapped { span: PRIVATE, kind, populated: false }]);
        let first = self.add_space(Program::new(process, None), None)?;
        self.follow_script(first)?;
        self.start_threads(first)?;
        for _ in 0..self.dice.random_range(0..12) {
            while let Ok(news) = self.news.1.try_recv() {
                self.heed(news)?;
            }
            let space = *self.programs.keys().choose(&mut self.dice).unwrap();
            self.any_call(space)?;
        }
        if self.dice.random_ratio(1, 3) {
            self.pool.tally.add(Deed::KilledJob, 1);
            let space = *self.programs.keys().choose(&mut self.dice).unwrap();
            // It may die in the middle of a call.
            return if self.dice.random() { self.freeze(space, PRIVATE) } else { Ok(()) };
        }
        Vec::from_iter(self.programs.keys().copied()).into_iter().try_for_each(|it| self.exit(it))
    }

    fn any_call(&mut self, space: SpaceId) -> Result {
        let (program, (address, access)) =
            (self.programs[&space].clone(), any_touch(&mut self.dice));
        let span = Span::covering(address, self.dice.random_range(1..4) * *PAGE);
        self.use_wired_pages(&program);
        match self.dice.random_range(0..12) {
            0 | 1 if self.programs.len() < MOST_PROCESSES => self.fork(space),
            2 if self.programs.len() > 1 => self.exit(space),
            3 | 4 => self.map_shared(space),
            5 => self.wire(space, span, access),
            6 => {
                program.state().process.pinned.clear();
                self.tell(space, SpaceRequest::Unwire { thread: CALLER, kind: WireKind::Call })
            }
            7 => self.peek(space, address),
            8 if self.pool.time_passes => {
                program.state().delay = Duration::from_millis(self.dice.random_range(1..300));
                Ok(())
            }
            9 | 10 if PRIVATE.contains(span.end) => {
                program.state().process.any_layout_call(&mut self.dice, span, PRIVATE);
                // A move may reach beyond `PRIVATE`, where the shared memory is.
                let moves_out = |step: &Step| matches!(step, Step::Kernel(Change::Moved { to, .. }) if to.end > PRIVATE.end);
                let script = &mut program.state().process.script;
                if script.iter().any(moves_out) {
                    script.clear();
                }
                Ok(())
            }
            _ => self.start_threads(space),
        }?;
        if self.programs.contains_key(&space) { self.follow_script(space) } else { Ok(()) }
    }

    fn call(&self, request: Request, files: Vec<OwnedFd>) -> Result<Reply> {
        self.pool.pager.call(request, files, &self.notifier)
    }

    fn tell(&self, space: SpaceId, request: SpaceRequest) -> Result {
        let reply = self.call(Request::In(space, request), Vec::new())?;
        assert!(matches!(reply, Reply::Done | Reply::Wired { .. }), "{reply:?}");
        Ok(())
    }

    fn freeze(&self, space: SpaceId, span: Span) -> Result {
        self.tell(space, SpaceRequest::Freeze { span, thread: CALLER })
    }

    fn heed(&mut self, news: News) -> Result {
        match news {
            News::ThreadEnded(space, thread) => {
                self.threads.remove(&(space, thread)).unwrap().join().unwrap();
                self.tell(space, SpaceRequest::ThreadGone(thread))
            }
            News::Notice(Notice::Locate { space, thread }) => {
                let Some(program) = self.programs.get(&space) else { return Ok(()) };
                let position = program.state().process.threads[thread as usize].steps + 1;
                self.pool.tally.add(Deed::Locate, 1);
                self.tell(space, SpaceRequest::Located { thread, position })
            }
            News::Notice(Notice::Broken { error, .. }) => Err(error),
            News::Notice(notice) => panic!("{notice:?}"),
        }
    }

    fn add_space(&mut self, program: Arc<Program>, parent: Option<SpaceId>) -> Result<SpaceId> {
        let (job, nobody, uffd_number) = (self.job, NOBODY.as_raw(), self.pool.offer(&program));
        let annex = Annex(Address(0));
        let new = NewSpace { job, process: nobody, agent: nobody, annex, uffd_number, parent };
        let Reply::Space(space) = self.call(Request::AddSpace(new), Vec::new())? else {
            panic!("the space has no number")
        };
        assert!(self.programs.insert(space, program).is_none(), "{space:?} was given twice");
        Ok(space)
    }

    /// Starts some of those that are not running.
    fn start_threads(&mut self, space: SpaceId) -> Result {
        for thread in 1..self.dice.random_range(2..=THREADS) as ThreadId {
            if self.threads.contains_key(&(space, thread)) {
                continue;
            }
            self.tell(space, SpaceRequest::ThreadIs { thread, task: NOBODY.as_raw() })?;
            let (program, news) = (self.programs[&space].clone(), self.news.0.clone());
            let handle = self.pool.spawn("program", &mut self.dice, move |pool, dice| {
                touch_memory(&pool, dice, &program, thread as usize);
                news.send(News::ThreadEnded(space, thread)).unwrap();
            });
            self.threads.insert((space, thread), handle);
        }
        Ok(())
    }

    /// Makes the call that the process has planned, if there is one.
    fn follow_script(&self, space: SpaceId) -> Result {
        let (program, mut changes) = (&self.programs[&space], Vec::new());
        let script = std::mem::take(&mut program.state().process.script);
        for step in script {
            match step {
                Step::Freeze(span) => self.freeze(space, span)?,
                Step::Kernel(change) => program.state().process.change_in_kernel(change),
                Step::Tell(change) => changes.push(change),
                Step::Thaw => self.tell(space, SpaceRequest::Thaw(changes.clone()))?,
                // The request to freeze has waited.
                Step::AwaitIdle(_) => {}
                _ => unreachable!("{step:?} is no part of a change of layout"),
            }
        }
        changes.into_iter().for_each(|change| program.state().process.register(change));
        Ok(())
    }

    fn fork(&mut self, parent: SpaceId) -> Result {
        self.freeze(parent, Span::EVERYTHING)?;
        let state = self.programs[&parent].state();
        let child = Program::new(state.process.copy(), state.shared.clone());
        drop(state);
        let child = self.add_space(child, Some(parent))?;
        self.pool.tally.add(Deed::Fork, 1);
        self.start_threads(child)
    }

    /// The process ends when its threads have.
    fn exit(&mut self, space: SpaceId) -> Result {
        while self.threads.keys().any(|thread| thread.0 == space) {
            self.heed(self.news.1.recv().unwrap())?;
        }
        self.programs.remove(&space);
        self.tell(space, SpaceRequest::Remove)
    }

    /// New shared memory takes the place of the old.
    fn map_shared(&self, space: SpaceId) -> Result {
        let program = &self.programs[&space];
        program.state().shared = None;
        program.state().process.call(SHARED, &[Change::Unmapped(SHARED)]);
        self.follow_script(space)?;
        let file = File::from(memfd_create(c"shared", MFdFlags::MFD_CLOEXEC).unwrap());
        file.set_len(SHARED.len()).unwrap();
        let object = self.pool.new_number();
        let mapping = SharedMapping { span: SHARED, object, offset: 0, is_exclusive: true };
        let request = Request::In(space, SpaceRequest::MapShared(mapping));
        let reply = self.call(request, vec![file.try_clone().unwrap().into()])?;
        assert!(matches!(reply, Reply::Done), "{reply:?}");
        program.state().shared = Some(Arc::new(SharedMemory { file, truth: Default::default() }));
        Ok(())
    }

    fn wire(&mut self, space: SpaceId, span: Span, access: Access) -> Result {
        let (program, spans, thread) = (&self.programs[&space], vec![(span, access)], CALLER);
        if self.dice.random() {
            self.tell(space, SpaceRequest::Wire { spans, thread, kind: WireKind::Call })?;
        } else {
            program.state().process.pinned.clear();
            self.tell(space, SpaceRequest::WireUntilFault { spans, thread })?;
        }
        let mut state = program.state();
        let mapped = Vec::from_iter(span.pages(*PAGE).filter(|&at| state.truth(at).is_some()));
        state.process.pinned.extend(mapped.into_iter().map(|address| (address, access)));
        drop(state);
        self.use_wired_pages(program);
        Ok(())
    }

    /// As the kernel does, where it cannot wait for a fault.
    fn use_wired_pages(&self, program: &Program) {
        let mut state = program.state();
        for (address, access) in state.process.pinned.clone() {
            state.touch(address, access, self.pool.new_number());
            self.pool.tally.add(Deed::WiredTouch, 1);
        }
    }

    /// Threads may write to the page meanwhile.
    fn peek(&self, space: SpaceId, address: Address) -> Result {
        let truth = || self.programs[&space].state().truth(address);
        let Some(before) = truth() else { return Ok(()) };
        let request = Request::In(space, SpaceRequest::Read { address, length: 8 });
        let Reply::Bytes(bytes) = self.call(request, Vec::new())? else { panic!("no bytes came") };
        if truth() == Some(before) {
            assert_eq!(value_of(&bytes), before, "a peek at {address:?}");
            self.pool.tally.add(Deed::Peek, 1);
        }
        Ok(())
    }
}
