//! Several traces as jobs on one processor, with one pool of frames and one paging device.
//!
//! Time counts references. The jobs take turns. A fault that has a cost ends the job's turn, and
//! queues for the device while the processor runs the others.

mod course;
mod script;
#[cfg(test)]
mod tests;

use course::Course;
pub use course::Moment;
pub use script::Script;

use super::frames::{Config, Counts, FrameTable, JobView};
use super::page::{Job, Label, Page, Reference};

/// A trace that is to run as a job.
pub struct Program<'a> {
    /// Its pages are numbered from 0, in the order of `labels`.
    pub references: Box<dyn Iterator<Item = Reference> + 'a>,
    pub labels: &'a [Label],
    pub priority: u32,
}

#[derive(Clone, Copy, Debug)]
pub struct Processor {
    /// The references in a turn.
    pub quantum: u64,
    /// How long the device takes for a fault.
    pub fault_cost: u64,
    /// The references, of all jobs together, that are left out of the counts.
    pub warmup: u64,
}

#[derive(Clone, Debug, Default)]
pub struct JobOutcome {
    pub counts: Counts,
    /// As it was when the job ended, but with the `frames` that it had when the first job did.
    pub view: JobView,
    pub references: u64,
    pub ended_at: u64,
}

#[derive(Clone, Debug)]
pub struct Outcome {
    pub counts: Counts,
    pub overdraft: u64,
    pub jobs: Vec<JobOutcome>,
    pub time: u64,
    /// The part of the time in which the processor ran a job.
    pub cpu_use: f64,
    pub course: Vec<Moment>,
}

struct Task<'a> {
    job: Job,
    references: std::iter::Peekable<Box<dyn Iterator<Item = Reference> + 'a>>,
    first_page: usize,
    own_time: u64,
    /// When its page will have arrived.
    ready_at: u64,
}

struct Run {
    processor: Processor,
    memory: FrameTable,
    outcomes: Vec<JobOutcome>,
    now: u64,
    busy: u64,
    device_free_at: u64,
}

pub fn run(config: Config, processor: Processor, programs: Vec<Program>) -> Outcome {
    let mut run = Run {
        processor,
        memory: FrameTable::new(config),
        outcomes: vec![JobOutcome::default(); programs.len()],
        now: 0,
        busy: 0,
        device_free_at: 0,
    };
    let mut tasks = run.admit(programs);
    let (mut next, mut course) = (0, Course::default());
    while !tasks.is_empty() {
        run.memory.review(run.now);
        course.offer(run.now, || run.frames_held(&tasks));
        let mut in_turn = (next..tasks.len()).chain(0..next);
        let Some(at) = in_turn.find(|&at| run.may_go_on(&mut tasks[at])) else {
            let arrivals = tasks.iter().map(|task| task.ready_at).filter(|&at| at > run.now);
            run.now = arrivals.min().expect("some job runs, so it waits for the device");
            continue;
        };
        run.take_turn(&mut tasks[at]);
        next = at + 1;
        if tasks[at].references.peek().is_none() && tasks[at].ready_at <= run.now {
            run.end(&tasks, at);
            tasks.remove(at);
            next = at;
        }
    }
    Outcome {
        counts: run.memory.counts(),
        overdraft: run.memory.overdraft(),
        jobs: run.outcomes,
        time: run.now,
        cpu_use: run.busy as f64 / run.now.max(1) as f64,
        course: course.moments,
    }
}

impl Run {
    fn admit<'a>(&mut self, programs: Vec<Program<'a>>) -> Vec<Task<'a>> {
        let mut pages = 0;
        let admit = |program: Program<'a>| {
            let job = self.memory.add_job_with(program.priority);
            self.memory.declare_size(job, program.labels.len() as u64);
            for &label in program.labels {
                self.memory.add_page(job, label);
            }
            let first_page = pages;
            pages += program.labels.len();
            let references = program.references.peekable();
            Task { job, references, first_page, own_time: 0, ready_at: 0 }
        };
        programs.into_iter().map(admit).collect()
    }

    /// By each job; one that has ended is no task any more.
    fn frames_held(&self, tasks: &[Task]) -> Vec<u64> {
        let mut frames = vec![0; self.outcomes.len()];
        tasks.iter().for_each(|task| frames[task.job.index()] = self.memory.held_by(task.job));
        frames
    }

    fn may_go_on(&self, task: &mut Task) -> bool {
        task.ready_at <= self.now
            && (self.memory.is_running(task.job) || task.references.peek().is_none())
    }

    fn take_turn(&mut self, task: &mut Task) {
        let needs_time = self.memory.needs_time();
        for _ in 0..self.processor.quantum {
            let Some(reference) = task.references.next() else { break };
            let page = Page::new(task.first_page + reference.page.index());
            let next_use = self.place_in_rotation(task.job, reference.next_use);
            let outcome = self.memory.reference(Reference { page, next_use, ..reference });
            self.now += 1;
            self.busy += 1;
            task.own_time += 1;
            self.outcomes[task.job.index()].references += 1;
            if needs_time {
                self.memory.pass_time(task.job, task.own_time);
            }
            if self.busy == self.processor.warmup {
                self.memory.restart_counts();
                for job in &mut self.outcomes {
                    job.references = 0;
                    job.counts =
                        Counts { peak_resident: job.counts.peak_resident, ..Counts::default() };
                }
            }
            if outcome.is_fault() && self.processor.fault_cost > 0 {
                self.device_free_at =
                    self.device_free_at.max(self.now).saturating_add(self.processor.fault_cost);
                task.ready_at = self.device_free_at;
                break;
            }
            if !self.memory.is_running(task.job) {
                break;
            }
        }
        self.memory.drain_orders();
    }

    /// Where a position in a job's trace falls among all jobs' references, if no turn is cut short.
    fn place_in_rotation(&self, job: Job, position: u64) -> u64 {
        if position == Reference::NEVER {
            return position;
        }
        let quantum = self.processor.quantum;
        let turn = position / quantum * self.outcomes.len() as u64 + job.index() as u64;
        turn * quantum + position % quantum
    }

    fn end(&mut self, tasks: &[Task], at: usize) {
        if tasks.len() == self.outcomes.len() {
            self.memory.review(self.now);
            for task in tasks {
                self.outcomes[task.job.index()].view = self.memory.view_of(task.job);
            }
        }
        let job = tasks[at].job;
        let outcome = &mut self.outcomes[job.index()];
        outcome.view = JobView { frames: outcome.view.frames, ..self.memory.view_of(job) };
        outcome.counts = self.memory.counts_of(job);
        outcome.ended_at = self.now;
        self.memory.remove_job(job);
    }
}
