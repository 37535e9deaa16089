//! What jobs that share a pool need beside their faults: their own time, their turns, and a
//! watch for thrashing.

use std::time::{Duration, Instant};

use nix::time::ClockId;
use nix::unistd::Pid;
use rustc_hash::FxHashMap;

use crate::memory::Counts;
use crate::page::Job;
use crate::pager::Core;
use crate::pager::measurements::Measured;

/// How often the jobs are reviewed while an allocation measures them, and at least.
const BUSY_PERIOD: Duration = Duration::from_millis(5);
const QUIET_PERIOD: Duration = Duration::from_millis(200);
/// Thrashing is judged over this long.
const LOAD_PERIOD: Duration = Duration::from_secs(1);
/// About the least that a refault stalls a program.
const REFAULT_COST: Duration = Duration::from_micros(25);

#[derive(Default)]
pub(in crate::pager) struct Pool {
    /// How many jobs there have been.
    pub(super) admitted: u64,
    /// What was measured of the jobs that have been forgotten.
    pub(super) departed: Measured,
    /// The own time of all jobs, those that have left included.
    pub(super) own_time: Duration,
    /// Whether it was thrashing in the last period.
    pub(super) is_thrashing: bool,
    /// The time from the last review to the next.
    pause: Duration,
    /// When this period began, with the counts and the own time then.
    period: Option<(Instant, Counts, Duration)>,
}

/// The processor time of a job's processes.
#[derive(Default)]
pub(super) struct OwnClock {
    total: Duration,
    /// What each process's clock said last. An entry outlives an exec, as the clock does.
    readings: FxHashMap<Pid, Duration>,
}

impl OwnClock {
    pub fn total(&self) -> Duration {
        self.total
    }

    /// Returns how far it has advanced.
    fn read(&mut self, processes: impl Iterator<Item = Pid>) -> Duration {
        processes.for_each(|process| _ = self.readings.entry(process).or_default());
        let before = self.total;
        self.readings.retain(|&process, last| {
            let Ok(now) = ClockId::pid_cpu_clock_id(process).and_then(ClockId::now) else {
                return false;
            };
            self.total += Duration::from(now).saturating_sub(std::mem::replace(last, now.into()));
            true
        });
        self.total - before
    }
}

/// It compares with the jobs' own time, so that a busy machine does not change the verdict.
pub(super) fn is_thrashing(counts: &Counts, own_time: Duration) -> bool {
    let stalled = REFAULT_COST.as_secs_f64() * counts.refaults as f64;
    counts.is_thrashing(stalled / (stalled + own_time.as_secs_f64()))
}

impl Core {
    pub(super) fn read_own_clock(&mut self, job: Job, processes: &[Pid]) {
        let passed = self.job(job).clock.read(processes.iter().copied());
        self.pool.own_time += passed;
    }

    /// Tells the frame table the time, and obeys it. Returns how soon to do so again.
    pub(in crate::pager) fn review_jobs(&mut self, now: Instant) -> Duration {
        let mut processes: FxHashMap<Job, Vec<Pid>> = FxHashMap::default();
        for (_, space) in self.spaces.iter() {
            processes.entry(space.job).or_default().push(space.process);
        }
        let own_time_before = self.pool.own_time;
        let jobs = self.running_jobs();
        for &job in &jobs {
            self.read_own_clock(job, processes.get(&job).map_or(&[], Vec::as_slice));
            self.memory.pass_time(job, self.jobs[&job].clock.total.as_micros() as u64);
            let is_eager = self.waiting.iter().any(|fault| self.spaces[fault.space].job == job);
            self.memory.set_eager(job, is_eager);
        }
        self.memory.review((now - self.started).as_micros() as u64);
        self.carry_out(None);
        self.retry_waiting();
        self.log_standings(&jobs);
        self.judge_load(now);
        let is_busy = self.memory.needs_time() && self.pool.own_time > own_time_before;
        let pause = if is_busy { Duration::ZERO } else { 2 * self.pool.pause };
        self.pool.pause = pause.clamp(BUSY_PERIOD, QUIET_PERIOD);
        self.pool.pause
    }

    fn log_standings(&mut self, jobs: &[Job]) {
        for &job in jobs {
            let is_running = self.memory.is_running(job);
            let state = self.job(job);
            match (std::mem::replace(&mut state.was_running, is_running), is_running) {
                (true, false) => tracing::info!("job {} is stopped until its frames fit", state.id),
                (false, true) => tracing::info!("job {} runs", state.id),
                _ => {}
            }
        }
    }

    fn judge_load(&mut self, now: Instant) {
        let (counts, pool) = (self.memory.counts(), &mut self.pool);
        let (since, before, own_time) = *pool.period.get_or_insert((now, counts, pool.own_time));
        if now - since < LOAD_PERIOD {
            return;
        }
        let recent = Counts {
            first_touches: counts.first_touches.saturating_sub(before.first_touches),
            refaults: counts.refaults.saturating_sub(before.refaults),
            ..Counts::default()
        };
        let is_thrashing = is_thrashing(&recent, pool.own_time - own_time);
        if is_thrashing && !pool.is_thrashing {
            tracing::warn!("the jobs are thrashing");
        }
        (pool.is_thrashing, pool.period) = (is_thrashing, Some((now, counts, pool.own_time)));
    }
}
