//! `upager sim`.

mod costs;
mod exercise;
mod jobs;

use std::path::PathBuf;

use costs::CostFlags;
use exercise::ExerciseFlags;
use jobs::JobFlags;

use super::common::input::InputFlags;
use super::common::output::print;
use super::common::results::ResultFlags;
use super::common::sizes::SizeFlags;
use super::common::{DEFAULT_SEED, values};
use crate::experiment::sim::load_tape;
use crate::experiment::{refuse, sim};
use crate::host::{Spinner, width};
use crate::model::simulator::Plan;
use crate::model::trace::Source;
use crate::model::{Catalog, prefetch};
use crate::report::simulated;
use crate::result::Results;

/// The most simulations in one command.
const MAX_TRIALS: usize = 1_000_000;

/// Simulate policies on traces or on a typed string
#[derive(clap::Args)]
#[command(after_help = "Examples:
  upager sim --frames 3 --policy fifo,lru,min --refs '7 0 1 2 0 3 0 4' --steps --explain
  upager sim --frames 3 --policy lru --preload '1 2 3' --refs '4 1 2' --steps-format latex --blank
  upager sim --frames 500 --allocation global,equal,pff --fault-cost 1000 a.trace b.trace
  upager sim --frames 100,1000,25% --policy all *.trace.gz --html report.html")]
pub(super) struct Args {
    #[command(flatten)]
    sizes: SizeFlags,
    /// Policies, as NAME[:key=value…], or all; `upager policies` lists them
    #[arg(short, long, value_name = "NAME", default_value = "clock")]
    policy: Vec<String>,
    /// Prefetchers, as NAME[:key=value…], or all; `upager policies prefetch` lists them [default: none]
    #[arg(long, value_name = "NAME")]
    prefetch: Vec<String>,
    /// A trace for --prefetch future to follow [default: the one that is simulated]
    #[arg(long, value_name = "FILE")]
    future: Option<PathBuf>,
    /// Leave the first N references out of the counts
    #[arg(long, value_name = "N", default_value = "0", value_parser = warmup)]
    warmup: u64,
    /// Run N times with different seeds, for a mean and its 95% interval
    #[arg(long, value_name = "N", default_value = "1", value_parser = values::repeats)]
    repeat: usize,
    /// The seed for random choices
    #[arg(long, value_name = "N", default_value_t = DEFAULT_SEED)]
    seed: u64,
    /// Keep N of the frames as a pool of free ones, from which a victim can be taken back
    #[arg(long, value_name = "N", default_value = "0", value_parser = values::count)]
    free_pool: u64,
    #[command(flatten)]
    costs: CostFlags,
    #[command(flatten)]
    exercise: ExerciseFlags,
    #[command(flatten)]
    input: InputFlags,
    #[command(flatten)]
    jobs: JobFlags,
    #[command(flatten)]
    results: ResultFlags,
}

fn warmup(text: &str) -> Result<u64, String> {
    values::count(text)
        .map_err(|_| "a trace has no clock; count references, like 1000 or 1e6".into())
}

pub(super) fn execute(args: Args, catalog: &Catalog) -> anyhow::Result<()> {
    let policies = catalog.parse_lists(&args.policy)?;
    let prefetchers = prefetch::Spec::parse_lists(&args.prefetch, catalog)?;
    if args.future.is_some() && !prefetchers.iter().any(prefetch::Spec::needs_tape) {
        refuse!("--future is for --prefetch future; a simulation of min needs none");
    }
    let sizes = args.sizes.require(args.input.page_size())?;
    let seeds: Vec<u64> = (0..args.repeat as u64).map(|run| args.seed.wrapping_add(run)).collect();
    args.costs.check(args.jobs.are_given())?;
    let check_preload = |sizes: &[usize]| {
        sizes.iter().try_for_each(|&frames| args.exercise.check_preload_fits(frames))
    };
    if !sizes.has_shares() {
        check_preload(&sizes.resolve(1))?;
    }
    let preloaded = |source: Source| source.preloaded(args.exercise.preload());
    let sources = Vec::from_iter(args.input.sources()?.into_iter().map(preloaded));
    let files = args.results.open()?;

    let spinner = Spinner::start();
    let plan = Plan {
        policies: &policies,
        prefetchers: &prefetchers,
        tape: args.future.as_deref().map(load_tape).transpose()?,
        sizes: &|pages| sizes.resolve(pages),
        sizes_depend_on_pages: sizes.has_shares(),
        seeds: &seeds,
        warmup: args.warmup,
        free_pool: args.free_pool as usize,
        detail: args.exercise.detail(),
        progress: &|references| spinner.add(references),
    };
    if plan.trials_per_trace().saturating_mul(sources.len()) > MAX_TRIALS {
        refuse!("that makes over {MAX_TRIALS} simulations; ask for fewer sizes or runs");
    }
    if args.jobs.are_given() {
        let outcome = args
            .jobs
            .jobs(sources.len(), args.costs.fault_cost()?, args.warmup)?
            .simulate(&plan, &sources);
        spinner.clear();
        let (mut entries, traces) = outcome?;
        entries.iter_mut().for_each(|entry| args.costs.add_effective_time(entry));
        if !files.take_stdout() {
            print(simulated::of_jobs(&traces))?;
        }
        return files.write_pools(entries);
    }
    let sweeps = plan.run(&sources);
    spinner.clear();

    let sweeps = sweeps?;
    sweeps.iter().try_for_each(|sweep| check_preload(&sizes.resolve(sweep.about.pages)))?;
    let (mut traces, findings) = sim::results(&sweeps, &plan, &sizes.percentages());
    traces.iter_mut().flatten().for_each(|entry| args.costs.add_effective_time(entry));
    let lengths = Vec::from_iter(traces.iter().map(Vec::len));
    let results = Results::new(traces.into_iter().flatten().collect());
    files.write_with(&results, &findings, || {
        if let Some(table) = args.exercise.table_alone(&results.results, width()) {
            return table;
        }
        let mut rest = &results.results[..];
        let traces = lengths.into_iter().filter_map(|length| rest.split_off(..length));
        let tables = traces.map(|entries| simulated::of_trace(entries, &findings, width()));
        tables.chain(simulated::of_all_traces(&findings)).collect::<Vec<_>>().join("\n")
    })
}
