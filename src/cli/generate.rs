//! `upager gen`.

use std::path::{Path, PathBuf};

use clap::ValueEnum;
use rustc_hash::FxHashMap;

use super::common::output::Output;
use super::common::{DEFAULT_SEED, values};
use crate::experiment::console::tell;
use crate::experiment::{Usage, refuse};
use crate::model::Catalog;
use crate::model::frames::Config;
use crate::model::generate::{Adversary, Generator, Pattern, Walk};
use crate::model::page::Label;
use crate::model::policy::GraphSource;
use crate::model::simulator::setup_for;
use crate::model::trace::{About, Format, MAX_PAGES, Options, Source, read_graph};

const DEFAULT_PAGES: u64 = 1000;
const DEFAULT_LENGTH: u64 = 10_000;
/// Beyond this, nearly every draw gives the first page and would have to be made again.
const MOST_SKEW_WITHOUT_REPEATS: f64 = 8.0;
const MAX_LENGTH: u64 = 100_000_000_000;

/// Generate a reference string
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  upager gen zipf --pages 1000 --length 1e6 -o z.trace\n  \
    upager gen adversary -k 8 -p lru | upager sim -k 8 -p lru,marking,min")]
pub(super) struct Args {
    #[arg(ignore_case = true)]
    kind: Kind,
    /// How many pages there are to use [default: 1000]
    #[arg(long, value_name = "N", value_parser = pages)]
    pages: Option<u64>,
    /// How many references to make [default: 10000]
    #[arg(short = 'n', long, value_name = "N", value_parser = length)]
    length: Option<u64>,
    /// The share of references that write, like 30% or 0.3
    #[arg(long, value_name = "SHARE", default_value = "0", value_parser = share)]
    writes: f64,
    /// uniform, zipf and localities: no page twice in a row
    #[arg(long)]
    no_repeats: bool,
    /// The seed of every random choice
    #[arg(long, value_name = "N", default_value_t = DEFAULT_SEED, value_parser = values::count)]
    seed: u64,
    /// Where the string goes; - is standard output
    #[arg(short, long, value_name = "FILE", default_value = "-")]
    output: PathBuf,
    /// How it is written
    #[arg(long, value_name = "NAME", default_value = "ids", ignore_case = true)]
    trace_format: Encoding,
    /// zipf: page i has the weight 1 / (i + 1)^X [default: 1]
    #[arg(long, visible_alias = "alpha", value_name = "X", value_parser = skew)]
    skew: Option<f64>,
    /// localities: the pages in each [default: a tenth of them]
    #[arg(long, value_name = "N", value_parser = pages)]
    locality: Option<u64>,
    /// localities: the references in each [default: a tenth of them]
    #[arg(long, value_name = "N", value_parser = length)]
    stay: Option<u64>,
    /// walk: the access graph, an edge a line [default: a ring of --pages]
    #[arg(long, value_name = "FILE", conflicts_with = "pages")]
    graph: Option<PathBuf>,
    /// adversary and bad-*: the frames that the policy has [default: one less than --pages]
    #[arg(short = 'k', long, value_name = "N", value_parser = pages, conflicts_with = "pages")]
    frames: Option<u64>,
    /// adversary: the policy to beat [default: clock]
    #[arg(short, long, value_name = "NAME")]
    policy: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Kind {
    /// One pass over the pages
    Sequential,
    /// The pages in order, over and over
    Loop,
    /// Any page, with equal chance
    Uniform,
    /// A few pages often, and most seldom
    Zipf,
    /// A few neighbouring pages for a while, then others
    Localities,
    /// A random walk on an access graph
    Walk,
    /// Always a page that the policy does not hold
    Adversary,
    /// A string on which lfu is worse than min without bound
    BadLfu,
    /// The same for lifo
    BadLifo,
    /// A string on which random is k times worse than min
    BadRandom,
}

#[derive(Clone, Copy, ValueEnum)]
enum Encoding {
    /// Text with an id a line; 3:w writes page 3
    Ids,
    /// upager's own compact format
    Upager,
}

fn from_one_to(most: u64, text: &str) -> Result<u64, String> {
    let count = Some(values::count(text)?).filter(|count| (1..=most).contains(count));
    count.ok_or_else(|| format!("give a number from 1 to {most}"))
}

fn pages(text: &str) -> Result<u64, String> {
    from_one_to(MAX_PAGES as u64, text)
}

fn length(text: &str) -> Result<u64, String> {
    from_one_to(MAX_LENGTH, text)
}

fn share(text: &str) -> Result<f64, String> {
    let (number, whole) = text.trim().strip_suffix('%').map_or((text, 1.0), |text| (text, 100.0));
    let share = number.trim().parse().map(|number: f64| number / whole).ok();
    share.filter(|share| (0.0..=1.0).contains(share)).ok_or("give a share like 30% or 0.3".into())
}

fn skew(text: &str) -> Result<f64, String> {
    let skew = text.trim().parse().ok().filter(|skew| (0.0..=100.0).contains(skew));
    skew.ok_or("give a number from 0 to 100, like 0.8".into())
}

pub(super) fn execute(args: Args, catalog: &Catalog) -> anyhow::Result<()> {
    args.refuse_idle_flags()?;
    let pattern = args.pattern(catalog)?;
    if args.no_repeats {
        args.check_repeats_can_be_avoided(&pattern)?;
    }
    let mut generator = Generator::new(pattern, args.length(), args.writes, args.seed);
    if args.no_repeats {
        generator = generator.without_repeats();
    }
    let words = args.graph.as_deref().map(words_of).unwrap_or_default();
    Output::open(&args.output)?.write(|sink| match args.trace_format {
        Encoding::Ids => generator.write_text(&words, sink),
        Encoding::Upager => generator.write_native(&args.kind.name(), sink),
    })
}

/// What a graph calls its pages. Without this a word's number stands for it, in `far` too.
fn words_of(graph: &Path) -> FxHashMap<Label, String> {
    let options = Options { format: Some(Format::Words), ..Options::default() };
    let as_trace = graph.is_file().then(|| Source::file(graph, options).load().ok()).flatten();
    let names = as_trace
        .iter()
        .flat_map(|trace| trace.labelled().map(move |(_, _, label)| (label, trace.name_of(label))));
    names.collect()
}

impl Kind {
    fn name(self) -> String {
        self.to_possible_value().map(|value| value.get_name().into()).unwrap_or_default()
    }
}

impl Args {
    fn length(&self) -> u64 {
        let one_pass = self.pages.filter(|_| self.kind == Kind::Sequential);
        self.length.or(one_pass).unwrap_or(DEFAULT_LENGTH)
    }

    /// Only upager's own format has this limit. Text may be meant for another program.
    fn has_too_many_pages(&self) -> bool {
        let pages = self.pages.unwrap_or(self.length());
        matches!(self.trace_format, Encoding::Upager) && pages > MAX_PAGES as u64
    }

    fn refuse_idle_flags(&self) -> Result<(), Usage> {
        use Kind::*;
        let flags: [(_, _, &[Kind]); 7] = [
            ("--no-repeats", self.no_repeats, &[Uniform, Zipf, Localities]),
            ("--skew", self.skew.is_some(), &[Zipf]),
            ("--locality", self.locality.is_some(), &[Localities]),
            ("--stay", self.stay.is_some(), &[Localities]),
            ("--graph", self.graph.is_some(), &[Walk]),
            ("--policy", self.policy.is_some(), &[Adversary]),
            ("--frames", self.frames.is_some(), &[Adversary, BadLfu, BadLifo, BadRandom]),
        ];
        let idle =
            flags.iter().find(|(_, is_given, kinds)| *is_given && !kinds.contains(&self.kind));
        let Some((flag, _, kinds)) = idle else { return Ok(()) };
        let kinds: Vec<_> = kinds.iter().map(|kind| kind.name()).collect();
        Err(Usage(format!("{flag} is for {}, not for {}", kinds.join(", "), self.kind.name())))
    }

    fn check_repeats_can_be_avoided(&self, pattern: &Pattern) -> Result<(), Usage> {
        if self.pages.is_some_and(|pages| pages < 2) {
            refuse!("--no-repeats needs at least 2 --pages");
        }
        if matches!(pattern, Pattern::Localities { size: ..2, .. }) {
            refuse!("--no-repeats needs a --locality of at least 2");
        }
        if self.skew > Some(MOST_SKEW_WITHOUT_REPEATS) {
            refuse!("with --no-repeats, give a --skew of at most {MOST_SKEW_WITHOUT_REPEATS}");
        }
        Ok(())
    }

    fn frames(&self, least: u64) -> Result<u64, Usage> {
        let frames = self.frames.or(self.pages.map(|pages| pages - 1));
        frames.filter(|&frames| frames >= least).ok_or_else(|| {
            Usage(format!("{} needs --frames, and at least {least}", self.kind.name()))
        })
    }

    fn pattern(&self, catalog: &Catalog) -> anyhow::Result<Pattern> {
        let pages = self.pages.unwrap_or(DEFAULT_PAGES);
        Ok(match self.kind {
            Kind::Sequential if self.has_too_many_pages() => {
                refuse!("a trace has at most {MAX_PAGES} pages; add --pages");
            }
            Kind::Sequential => Pattern::Sequential { pages: self.pages.unwrap_or(self.length()) },
            Kind::Loop => Pattern::Loop { pages },
            Kind::Uniform => Pattern::Uniform { pages },
            Kind::Zipf => {
                Pattern::Zipf(rand_distr::Zipf::new(pages as f64, self.skew.unwrap_or(1.0))?)
            }
            Kind::Localities => {
                let size = self.locality.unwrap_or(pages.div_ceil(10));
                if size > pages {
                    refuse!("--locality exceeds the {pages} of --pages");
                }
                let stay = self.stay.unwrap_or(self.length().div_ceil(10));
                Pattern::Localities { pages, size, stay }
            }
            Kind::Walk => Pattern::Walk(match &self.graph {
                Some(path) => Walk::along(&read_graph(path)?),
                None => Walk::on_ring(pages),
            }),
            Kind::Adversary => Pattern::Adversary(Box::new(self.adversary(catalog)?)),
            Kind::BadLfu => Pattern::BadForLfu { frames: self.frames(2)? },
            Kind::BadLifo => Pattern::BadForLifo { frames: self.frames(2)? },
            Kind::BadRandom => Pattern::BadForRandom { frames: self.frames(2)? },
        })
    }

    fn adversary(&self, catalog: &Catalog) -> anyhow::Result<Adversary> {
        let policy = catalog.parse(self.policy.as_deref().unwrap_or("clock"))?;
        let setup = setup_for(&policy, self.seed, &About::default(), None)?;
        let refusal = if policy.needs_future() {
            "sees the future, so no adversary can surprise it; name an online policy"
        } else if policy.graph_source() == Some(GraphSource::Trace) {
            "would take its graph from the very string that is being made; give it graph=FILE"
        } else {
            let frames = self.frames(1)? as usize;
            if policy.definition().is_random {
                tell(&format!(
                    "upager: note: {} draws at random; this string beats it only with --seed {}\n",
                    policy.name(),
                    self.seed
                ));
            }
            return Ok(Adversary::against(Config::new(frames, policy, setup)));
        };
        Err(Usage(format!("{} {refusal}", policy.name())).into())
    }
}
