//! The command and the pager of a live run.

use std::path::Path;
use std::time::Duration;

use super::{MAX_FRAMES, check_minimum};
use crate::experiment::files::Streams;
use crate::experiment::supervisor::Schedule;
use crate::experiment::{Usage, refuse};
use crate::linux::daemon::check_sampling;
use crate::linux::pager::Settings;
use crate::linux::store::swap::StoreOptions;
use crate::linux::sys::spawn::Program;
use crate::linux::tracer::{Ending, Include, Launch, Mode, Permit};
use crate::machine::Haste;
use crate::machine::address::PAGE_SIZE;
use crate::machine::sampling::{Kind, Sampling};
use crate::model::allocation::Watches;
use crate::model::frames::Config;
use crate::model::policy::{GraphSource, Needs, Setup};
use crate::model::trace::read_graph;
use crate::model::{Spec, allocation, prefetch};

const DEFAULT_INTERVAL: Duration = Duration::from_millis(20);
/// What `--fast` stands for: this prefetcher, and a pool of one frame in `FRAMES_PER_POOLED`.
const FAST_PREFETCHER: &str = "stream";
const FRAMES_PER_POOLED: usize = 12;
const FAST_REFILL: usize = 128;

/// A program that can be started any number of times.
pub(crate) struct Command {
    /// Its streams are not used.
    pub program: Program,
    pub mode: Option<Mode>,
    pub include: Include,
}

impl Command {
    /// Address randomisation is turned off only so that counts repeat, which those of a partial
    /// schedule never do.
    pub fn under(mut self, schedule: &Schedule) -> Self {
        self.program.randomize_addresses |= schedule.is_partial();
        self
    }

    pub fn launch(&self, streams: Streams) -> Launch {
        let Program { command, identity, variables, .. } = &self.program;
        let (command, identity, variables) = (command.clone(), identity.clone(), variables.clone());
        let program = Program { command, identity, variables, streams, ..self.program };
        Launch { program, priority: 1 }
    }

    /// Fails if this kernel or this user cannot page it as asked.
    pub fn permit(&self) -> anyhow::Result<Permit> {
        let permit = match self.mode {
            Some(mode) => Permit::for_mode(mode),
            None if self.program.identity.as_ref().is_some_and(|it| !it.user.is_root()) => {
                Permit::find_for_another_user()
            }
            None => Permit::find(),
        };
        Ok(permit?.including(self.include)?)
    }

    /// Fails if it could not be run, or if upager had to end it.
    pub fn check(&self, ending: &Ending) -> anyhow::Result<()> {
        ending.check(&self.program.command[0])
    }
}

/// How a pager works, apart from its cap and its policy. `None` leaves the choice to upager.
#[derive(Clone, Default)]
pub(crate) struct PagerOptions {
    pub sampler: Option<Kind>,
    pub window: Option<usize>,
    pub interval: Option<Duration>,
    pub free_pool: Option<u64>,
    pub prefetch: Option<prefetch::Spec>,
    pub haste: Haste,
    pub zero_page: bool,
    pub store: StoreOptions,
    pub seed: u64,
}

impl PagerOptions {
    /// Where the store and all other large scratch files go.
    pub fn directory(&self) -> &Path {
        &self.store.directory
    }

    /// The default options, with the store in the same place.
    pub fn plain(&self) -> Self {
        let store = StoreOptions { directory: self.directory().into(), ..StoreOptions::default() };
        Self { store, seed: self.seed, ..Self::default() }
    }

    /// The settings for a run that evicts nothing, and only counts or records.
    pub fn uncapped(&self, window: Option<usize>) -> anyhow::Result<Settings> {
        Self { window, zero_page: self.zero_page, ..self.plain() }
            .settings(MAX_FRAMES as usize, &Spec::built_in("fifo"))
    }

    /// The settings for one job, or several under global allocation.
    pub fn settings(&self, frames: usize, policy: &Spec) -> anyhow::Result<Settings> {
        let graph = match policy.graph_source() {
            Some(GraphSource::File(path)) => Some(read_graph(&path)?),
            _ => None,
        };
        let setup = Setup { seed: self.seed, has_timer: true, graph, ..Setup::default() };
        if self.free_pool.is_some_and(|pool| pool > frames as u64 / 2) {
            refuse!("--free-pool takes at most half of the cap, which is {} frames", frames / 2);
        }
        policy.start(frames)?;
        let is_fast = self.haste == Haste::Fast;
        let preset = || prefetch::Spec::built_in(if is_fast { FAST_PREFETCHER } else { "none" });
        let prefetch = self.prefetch.clone().unwrap_or_else(preset);
        // A tape tells which pages are needed, and a pool would take some of them away.
        let (free_pool, pool_refill) = match self.free_pool {
            None if is_fast && !prefetch.needs_tape() => {
                (frames / FRAMES_PER_POOLED, Some(FAST_REFILL))
            }
            given => (given.unwrap_or(0) as usize, None),
        };
        let memory = Config {
            free_pool,
            pool_refill,
            prefetch,
            ..Config::new(frames, policy.clone(), setup)
        };
        Ok(Settings {
            sampling: self.sampling(&memory),
            memory,
            interval: self.interval.unwrap_or(DEFAULT_INTERVAL),
            haste: self.haste,
            zero_page: self.zero_page,
            store: self.store.clone(),
            page_size: *PAGE_SIZE,
        })
    }

    /// Where the user has not chosen, a run that is to be fast does without the soft faults that
    /// true reference bits cost, unless a timer, an allocation or another process depends on them.
    pub fn sampling(&self, memory: &Config) -> Sampling {
        let (Config { policy, setup, allocation, prefetch, .. }, needs) = (memory, memory.needs());
        let cheaper = match self.haste {
            _ if prefetch.needs_tape() => Some(Kind::None),
            Haste::Fast => Some(Kind::Inferred),
            Haste::ReadAhead | Haste::None => None,
        };
        let is_allowed = |_: &Kind| {
            needs == Needs::ReferenceBits
                && self.window.is_none()
                && allocation.watches() < Watches::References
                && !policy.is_external()
                && !policy.build(setup).wants_ticks()
        };
        Sampling::choose(needs, self.sampler.or(cheaper.filter(is_allowed)), self.window)
    }

    /// The settings for jobs that share the frames under `allocation`, and run with `min_frames` or not
    /// at all.
    pub fn pool_settings(
        &self,
        frames: usize,
        policy: &Spec,
        allocation: &allocation::Spec,
        min_frames: usize,
    ) -> anyhow::Result<Settings> {
        check_minimum(min_frames, frames)?;
        if self.prefetch.as_ref().is_some_and(prefetch::Spec::needs_tape) {
            refuse!(
                "`future` follows one recorded program, and a pool has many; choose another --prefetch"
            );
        }
        let alone = self.settings(frames, policy)?;
        let memory = Config { allocation: allocation.clone(), min_frames, ..alone.memory.clone() };
        let sampling = self.sampling(&memory);
        check_sampling(allocation, sampling).map_err(|refusal| Usage(refusal.to_string()))?;
        Ok(Settings { memory, sampling, ..alone })
    }
}
