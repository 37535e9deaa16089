//! The flags that set up a pager.

use std::path::PathBuf;
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use nix::sys::sysinfo::sysinfo;

use crate::cli::common::{DEFAULT_SEED, values};
use crate::experiment::options::{MAX_FRAMES, PagerOptions};
use crate::experiment::refuse;
use crate::linux::store::DEFAULT_DIRECTORY;
use crate::linux::store::swap::{Codec, Compression, StoreOptions};
use crate::machine::Haste;
use crate::machine::sampling::Kind;
use crate::model::Catalog;
use crate::model::prefetch::{MOST_PAGES, Spec};

const LONGEST_LATENCY: Duration = Duration::from_secs(1);
/// By default, compressed pages take at most a fifth of the machine's memory, as under zswap.
const MEMORY_PER_COMPRESSED: u64 = 5;

/// How the pager works.
#[derive(clap::Args, Clone, Debug, Default, PartialEq)]
#[command(next_help_heading = "Pager")]
pub(crate) struct PagerFlags {
    /// How references are seen [default: the cheapest that gives the policy all it needs]
    #[arg(long, value_name = "NAME", ignore_case = true)]
    pub sampler: Option<Kind>,
    /// How many recently used pages the sampler `trap` leaves unwatched; 1 sees every reference,
    /// and more is faster
    #[arg(long, value_name = "N", value_parser = window)]
    pub window: Option<usize>,
    /// Period of the timer that samplers and policies use [default: 20ms]
    #[arg(long, value_name = "TIME", value_parser = interval)]
    pub interval: Option<Duration>,
    /// Keep this many frames of the cap as a pool of free ones; changes the counts
    #[arg(long, value_name = "N", value_parser = values::count)]
    pub free_pool: Option<u64>,
    /// Bring pages in before they fault: next, linux, leap, markov, stream, future or exec:COMMAND;
    /// `upager policies prefetch` tells more [default: none]
    #[arg(long, value_name = "NAME")]
    pub prefetch: Vec<String>,
    /// Fetch up to this many pages ahead of a run of faults, as --prefetch stream:n=N does
    #[arg(long, value_name = "N", value_parser = values::count, conflicts_with = "prefetch")]
    pub read_ahead: Option<u64>,
    /// Favour speed over exact counts: a free pool, --prefetch stream and --sampler inferred
    #[arg(long)]
    pub fast: bool,
    /// A page that has only been read takes no frame, as in Linux; changes the counts
    #[arg(long)]
    pub zero_page: bool,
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
    let most = MAX_FRAMES;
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
    /// The options of a command that takes one prefetcher.
    pub fn options(&self, catalog: &Catalog) -> anyhow::Result<PagerOptions> {
        match <[_; 1]>::try_from(self.options_by_prefetcher(catalog)?) {
            Ok([options]) => Ok(options),
            Err(_) => {
                refuse!("give one prefetcher here; `upager compare` and `upager sim` take several")
            }
        }
    }

    /// The options with each prefetcher that was named. There is at least one.
    pub fn options_by_prefetcher(&self, catalog: &Catalog) -> anyhow::Result<Vec<PagerOptions>> {
        if self.window.is_some() && self.sampler.is_some_and(|kind| kind != Kind::Trap) {
            refuse!("--window belongs to the sampler `trap`; leave out one of the two");
        }
        if self.read_ahead.is_some_and(|pages| pages > MOST_PAGES as u64) {
            refuse!("--read-ahead fetches at most {MOST_PAGES} pages");
        }
        let limit = match self.compress_limit {
            Some(limit) => limit,
            None => sysinfo()?.ram_total() / MEMORY_PER_COMPRESSED,
        };
        let store = StoreOptions {
            directory: self.store.clone().unwrap_or(DEFAULT_DIRECTORY.into()),
            direct: self.direct,
            latency: self.store_latency.unwrap_or_default(),
            compression: self.compress.map(|codec| Compression { codec, limit }),
        };
        let named = match self.read_ahead {
            Some(0) => vec!["none".into()],
            Some(pages) => vec![format!("stream:n={pages}")],
            None => self.prefetch.clone(),
        };
        let prefetchers = match named.is_empty() {
            true => vec![None],
            false => Spec::parse_lists(&named, catalog)?.into_iter().map(Some).collect(),
        };
        let haste = match self.read_ahead {
            _ if self.fast => Haste::Fast,
            Some(1..) => Haste::ReadAhead,
            _ => Haste::None,
        };
        let Self { sampler, window, interval, free_pool, zero_page, .. } = *self;
        let seed = self.seed.unwrap_or(DEFAULT_SEED);
        let options = |prefetch| PagerOptions {
            sampler,
            window,
            interval,
            free_pool,
            prefetch,
            haste,
            zero_page,
            store: store.clone(),
            seed,
        };
        Ok(prefetchers.into_iter().map(options).collect())
    }
}
