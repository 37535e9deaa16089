//! The state behind the pager's lock, and how the workers drive it.

use std::sync::Arc;
use std::time::Instant;

use nix::unistd::Pid;

use super::jobs::Jobs;
use super::numa::{Numa, Placement};
use super::objects::Objects;
use super::own::OwnMemory;
use super::process::Processes;
use super::recorder::Recorder;
use super::sampling::Sampler;
use super::store::Store;
use super::thrashing::Pressure;
use super::timers::Timers;
use super::watching::{self, Streams, Unwatched};
use super::{Instruments, Settings};
use crate::linux::sampler::TimedSampler;
use crate::linux::sys::mapping::BUFFER_ADVICE;
use crate::linux::tracer::link;
use crate::linux::workers::{self, Host, Poller};
use crate::machine::address::{Address, Span};
use crate::machine::space::{AddressSpace, JobError, SpaceError, SpaceId, ThreadId};
use crate::machine::{self, Event, Fault, Machine, Notice, Op, Wake};
use crate::model::sample::Watch;

pub(crate) struct Programs {
    pub(super) machine: Machine,
    pub(super) settings: Settings,
    pub(super) swap: Arc<dyn Store>,
    pub(super) poller: Arc<Poller>,
    pub(super) processes: Processes,
    pub(super) objects: Objects,
    pub(super) jobs: Jobs,
    pub(super) pressure: Pressure,
    pub(super) own: OwnMemory,
    pub(super) recorder: Recorder,
    pub(super) watch: Option<Watch>,
    streams: Streams,
    /// `None` unless the sampler asks the kernel.
    pub(super) sampler: Option<Sampler>,
    pub(super) timers: Timers,
    numa: Option<Numa>,
    last_fault: Option<(SpaceId, ThreadId)>,
}

impl Programs {
    pub(super) fn new(
        settings: Settings,
        Instruments { recorder, watch, future }: Instruments,
        swap: Arc<dyn Store>,
        poller: Arc<Poller>,
    ) -> anyhow::Result<Self> {
        let mut shortcuts = settings.shortcuts();
        // A watch has to see the next use of each page that it has hidden.
        shortcuts.returns_in_runs &= watch.is_none();
        let config = machine::Config {
            page_size: settings.page_size,
            sampling: settings.sampling,
            shortcuts,
            fetches_within_mappings: false,
            writes_behind: settings.memory.free_pool > 0
                || settings.store.direct
                || settings.memory.prefetch.needs_tape(),
            is_recorded: recorder.is_listening() || watch.is_some(),
            // A page that is dirty here might be clean under the policy that replays the references.
            sees_every_write: recorder.trace.is_some()
                || watch.as_ref().is_some_and(Watch::is_alone),
            zero_page: settings.zero_page,
            buffer_advice: BUFFER_ADVICE,
        };
        let frames = settings.memory.clone();
        Ok(Self {
            machine: Machine::new(config, frames, swap.clone(), future, workers::now()),
            sampler: Sampler::open(settings.sampling)?,
            settings,
            swap,
            poller,
            processes: Processes::default(),
            objects: Objects::default(),
            jobs: Jobs::new(),
            pressure: Pressure::default(),
            own: OwnMemory::default(),
            recorder,
            watch,
            streams: Streams::default(),
            timers: Timers::default(),
            numa: Numa::find(),
            last_fault: None,
        })
    }

    /// Passes the machine's events to the observers, and acts on its notices.
    pub(super) fn observe(&mut self) {
        self.machine.drain_events(|tables, event| {
            self.recorder.observe(&event);
            self.jobs.observe(&event);
            match (event, &mut self.watch) {
                (Event::Reference(page, access), Some(watch)) => watch.reference(page, access),
                (Event::Locked(page, is), Some(watch)) => watch.note_lock(page, is),
                (Event::Trace(event), Some(watch)) => watch.note(event),
                _ => {}
            }
            if let Event::Fault(_, fault) = event {
                self.recorder.note_fault(|| self.processes[&fault.space].task(fault.thread));
            }
            if let (Some(watch), Some(find)) = (&mut self.watch, &mut self.recorder.find_owner)
                && let Some((page, space, thread)) = watching::toucher(tables, event)
            {
                watch.attribute(page, || find(self.processes[&space].task(thread)));
            }
            if let (Event::Mapped(page), Some(sampler)) = (event, &mut self.sampler) {
                sampler.note_mapped(page);
            }
        });
        self.watch.iter_mut().for_each(|watch| self.machine.hide(watch.drain_hidden()));
        if self.jobs.warm_up_is_over() {
            self.restart_counts();
        }
        while let Some(notice) = self.machine.next_notice() {
            self.heed(notice);
        }
    }

    fn heed(&mut self, notice: Notice) {
        let notify = |space, notice| (self.jobs[self.processes[&space].job].notifier)(notice);
        match notice {
            Notice::Locate(Fault { space, thread, .. }) => {
                notify(space, link::Notice::Locate { space, thread })
            }
            Notice::Failed(space, error) => notify(space, link::Notice::Broken { space, error }),
            Notice::Unsaved(space, cause) => {
                self.machine.fail(space, JobError::Failed(cause.to_string()))
            }
            Notice::Spinning(space, address) => {
                if self.processes[&space].space.read(address, &mut [0]).is_err() {
                    let cause = format!(
                        "its memory at {address:?} changed in a way that upager cannot follow, such as madvise through io_uring"
                    );
                    self.machine.fail(space, JobError::Failed(cause));
                }
            }
        }
    }
}

pub(crate) struct Task {
    op: Op,
    placement: Option<Placement>,
    /// The idle sampler must settle new pages on the thread that mapped them.
    sampler: Option<Arc<TimedSampler>>,
}

impl workers::Task for Task {
    fn op(&self) -> &Op {
        &self.op
    }

    fn run(&mut self, may_block: bool) -> bool {
        let has_run = match &mut self.placement {
            Some(placement) => placement.around(|| self.op.run(may_block)),
            None => self.op.run(may_block),
        };
        self.sampler.iter().for_each(|sampler| sampler.settle_new_pages());
        has_run
    }
}

impl Host for Programs {
    type Task = Task;

    fn read_faults(&mut self, token: u64, received: Instant) -> usize {
        let (space, mut count) = (SpaceId::new(token as usize), 0);
        let Some(process) = self.processes.get(&space) else { return 0 };
        self.machine.set_time(received);
        let read = process.space.read_faults(&mut |message| {
            (count, self.last_fault) = (count + 1, Some((space, message.thread)));
            let tables = self.machine.tables();
            // The message may be older than an `munmap`, so the kernel is asked.
            if tables.is_below_stack(space, message.address)
                && tables.freezer_of(space, Span::EVERYTHING).is_none_or(|it| it == message.thread)
                && process.space.is_registered(message.address)
            {
                self.machine.grow_stack(space, message.address);
            }
            let watch = self.watch.as_ref();
            let unwatched = (process.space.as_real())
                .and_then(|real| Unwatched::of(watch, self.machine.tables(), space, real));
            let fault = message.fault_in(space, received);
            match unwatched.map_or(Ok(false), |it| it.serve(&fault, &mut self.streams)) {
                Ok(false) => self.machine.fault(fault),
                Ok(true) => self
                    .machine
                    .wakes()
                    .push((process.space.clone(), Span::covering(message.address, 1))),
                Err(error) => self.machine.fail(space, error),
            }
        });
        if let Err(errno) = read {
            self.poller.remove(process.space.as_fd());
            self.machine.fail(space, SpaceError::on("read faults", Address(0))(errno));
        }
        count
    }

    fn next_task(&mut self) -> Option<Task> {
        self.watch.iter_mut().for_each(|watch| watching::give_back(watch, &mut self.machine));
        let mut plan = || (self.machine.next_op(), self.observe()).0;
        // Observing may have asked the machine to hide pages, so it plans once more.
        let op = plan().or_else(plan)?;
        let (mut placement, mut sampler) = (None, None);
        if let Some((fault, loads)) = op.maps_for() {
            sampler = self.sampler.as_ref().map(Sampler::source);
            placement = self.numa.as_mut().and_then(|numa| {
                let process = &self.processes[&fault.space];
                numa.place(process.task(fault.thread), process.space.agent, loads.collect())
            });
        }
        Some(Task { op, placement, sampler })
    }

    fn commit(&mut self, Task { op, placement, .. }: Task) {
        if let Some((local, remote)) = placement.and_then(|it| it.local_and_remote) {
            let figures = &mut self.jobs[op.job].stats.figures;
            *figures.local_loads.get_or_insert(0) += local;
            *figures.remote_loads.get_or_insert(0) += remote;
        }
        self.machine.set_time(workers::now());
        self.machine.commit(op);
        self.observe();
    }

    fn wakes(&mut self) -> &mut Vec<Wake> {
        self.machine.wakes()
    }

    fn next_timer(&self) -> Option<Instant> {
        self.timers.next().into_iter().chain(self.machine.deadline()).min()
    }

    fn run_timers(&mut self, now: Instant) {
        self.machine.set_time(now);
        self.run_due_timers(now);
    }

    fn last_thread(&self) -> Option<Pid> {
        let (space, thread) = self.last_fault?;
        Some(self.processes.get(&space)?.task(thread))
    }

    fn spaces(&self) -> Vec<Arc<dyn AddressSpace>> {
        let served =
            self.processes.iter().filter(|(id, _)| self.machine.tables().failure(**id).is_none());
        served.map(|(_, process)| process.space.clone() as _).collect()
    }

    /// After a worker's panic no fault would be served again. Exiting kills the traced programs
    /// too.
    fn abandon(&mut self) {
        crate::linux::space::complain(format_args!(
            "the pager has failed, so the program is ended"
        ));
        std::process::exit(125)
    }
}
