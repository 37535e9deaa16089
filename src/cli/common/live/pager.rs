//! The flags that set up a pager.

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use nix::sys::sysinfo::sysinfo;

use crate::backing::{Codec, Compression, DEFAULT_DIRECTORY, StoreOptions};
use crate::cli::Usage;
use crate::cli::common::{DEFAULT_SEED, values};
use crate::memory;
use crate::page::PAGE_SIZE;
use crate::pager::Settings;
use crate::policy::{Catalog, GraphSource, Setup, Spec};
use crate::sampler::{Kind, Sampling};

const DEFAULT_INTERVAL: Duration = Duration::from_millis(20);
/// What `--fast` stands for. The pool takes at most one frame in `FRAMES_PER_POOLED`.
const FAST_POOL: usize = 256;
const FRAMES_PER_POOLED: usize = 16;
const FAST_READ_AHEAD: usize = 256;
const MOST_READ_AHEAD: u64 = 4096;
const LONGEST_LATENCY: Duration = Duration::from_secs(1);
/// Compressed pages take at most one part in so many of the machine's memory, as under zswap.
const MEMORY_PER_COMPRESSED: u64 = 5;

/// How the pager works.
#[derive(clap::Args, Clone, Debug, Default, PartialEq)]
#[command(next_help_heading = "Pager")]
pub(crate) struct PagerFlags {
    /// How references are seen [default: the cheapest that gives the policy all it needs]
    #[arg(long, value_name = "NAME", ignore_case = true)]
    pub sampler: Option<Kind>,
    /// Pages that `trap` leaves visible; 1 sees every reference, and more is faster
    #[arg(long, value_name = "N", value_parser = window)]
    pub window: Option<usize>,
    /// Period of the timer that samplers and policies use [default: 20ms]
    #[arg(long, value_name = "TIME", value_parser = interval)]
    pub interval: Option<Duration>,
    /// Keep this many frames of the cap as a pool of free ones; changes the counts
    #[arg(long, value_name = "N", value_parser = values::count)]
    pub free_pool: Option<u64>,
    /// Fetch up to this many pages ahead of a sequential or strided run; changes the counts
    #[arg(long, value_name = "N", value_parser = values::count)]
    pub read_ahead: Option<u64>,
    /// The best preset of --free-pool and --read-ahead
    #[arg(long)]
    pub fast: bool,
    /// Where the backing file lives [default: /var/tmp]
    #[arg(long, value_name = "DIR")]
    pub store: Option<PathBuf>,
    /// Bypass the page cache, so that a refault reads the device
    #[arg(long)]
    pub direct: bool,
    /// Make each read of the backing file take at least this long, as on another device
    #[arg(long, value_name = "TIME", value_parser = latency)]
    pub store_latency: Option<Duration>,
    /// Keep evicted pages compressed in memory, with the backing file behind them
    #[arg(long, value_name = "CODEC", ignore_case = true, value_parser = codec())]
    pub compress: Option<Codec>,
    /// The most memory for those pages [default: a fifth of the machine's]
    #[arg(long, value_name = "SIZE", value_parser = values::memory, requires = "compress")]
    pub compress_limit: Option<u64>,
    /// Seed of the random policies [default: 1]
    #[arg(long, value_name = "N")]
    pub seed: Option<u64>,
}

pub(crate) fn window(text: &str) -> Result<usize, String> {
    let most = values::MAX_FRAMES;
    values::frames(text)
        .map_err(|_| format!("a window is a whole number of pages, from 1 to {most}"))
}

fn interval(text: &str) -> Result<Duration, String> {
    Some(values::time(text)?)
        .filter(|time| *time >= Duration::from_millis(1))
        .ok_or_else(|| "the shortest interval is 1ms".into())
}

fn latency(text: &str) -> Result<Duration, String> {
    Some(values::time(text)?)
        .filter(|time| *time <= LONGEST_LATENCY)
        .ok_or_else(|| "the longest latency is 1s; write one with its unit, like 100us".into())
}

fn codec() -> impl TypedValueParser<Value = Codec> {
    PossibleValuesParser::new(["lz4", "zstd"])
        .map(|name| if name.eq_ignore_ascii_case("lz4") { Codec::Lz4 } else { Codec::Zstd })
}

impl PagerFlags {
    pub fn seed(&self) -> u64 {
        self.seed.unwrap_or(DEFAULT_SEED)
    }

    /// Where the store and all other large scratch files go.
    pub fn directory(&self) -> &Path {
        self.store.as_deref().unwrap_or(DEFAULT_DIRECTORY.as_ref())
    }

    /// With these flags' store, for a run that evicts nothing and only counts or records.
    pub fn uncapped(&self, window: Option<usize>) -> anyhow::Result<Settings> {
        let plain = Self { store: self.store.clone(), window, ..Self::default() };
        plain.settings(values::MAX_FRAMES as usize, &Catalog::with(&[]).parse("fifo")?)
    }

    fn store_options(&self) -> anyhow::Result<StoreOptions> {
        let limit = match self.compress_limit {
            Some(limit) => limit,
            None => sysinfo()?.ram_total() / MEMORY_PER_COMPRESSED,
        };
        Ok(StoreOptions {
            directory: self.directory().into(),
            direct: self.direct,
            latency: self.store_latency.unwrap_or_default(),
            compression: self.compress.map(|codec| Compression { codec, limit }),
        })
    }

    /// Under global allocation.
    pub fn settings(&self, frames: usize, policy: &Spec) -> anyhow::Result<Settings> {
        let graph = match policy.graph_source() {
            Some(GraphSource::File(path)) => Some(crate::trace::read_graph(&path)?),
            _ => None,
        };
        let setup = Setup { seed: self.seed(), has_timer: true, graph, ..Setup::default() };
        if self.window.is_some() && self.sampler.is_some_and(|kind| kind != Kind::Trap) {
            return Err(Usage(
                "--window belongs to the sampler `trap`; leave out one of the two".into(),
            )
            .into());
        }
        if self.free_pool.is_some_and(|pool| pool > frames as u64 / 2) {
            return Err(Usage(format!(
                "--free-pool takes at most half of the cap, which is {} frames",
                frames / 2
            ))
            .into());
        }
        if self.read_ahead.is_some_and(|pages| pages > MOST_READ_AHEAD) {
            return Err(
                Usage(format!("--read-ahead fetches at most {MOST_READ_AHEAD} pages")).into()
            );
        }
        let or_fast = |given: Option<u64>, preset| {
            given.map_or(if self.fast { preset } else { 0 }, |given| given as usize)
        };
        policy.start(frames)?;
        let sampling = Sampling::choose(policy.needs(&setup), self.sampler, self.window);
        let free_pool = or_fast(self.free_pool, FAST_POOL.min(frames / FRAMES_PER_POOLED));
        Ok(Settings {
            memory: memory::Config {
                free_pool,
                ..memory::Config::new(frames, policy.clone(), setup)
            },
            sampling,
            interval: self.interval.unwrap_or(DEFAULT_INTERVAL),
            read_ahead: or_fast(self.read_ahead, FAST_READ_AHEAD),
            store: self.store_options()?,
            page_size: PAGE_SIZE,
        })
    }
}
