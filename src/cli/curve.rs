//! `upager curve`.

use std::process::ExitCode;
use std::time::Duration;

use super::common::approx::ApproxFlags;
use super::common::input::InputFlags;
use super::common::results::ResultFlags;
use super::common::sizes::SizeFlags;
use super::common::{DEFAULT_SEED, values};
use super::live::ProgramToRecord;
use crate::experiment::console::tell;
use crate::experiment::curve::{DEFAULT_FAULT_COST, Question, affordable};
use crate::experiment::options::FaultCost;
use crate::experiment::refuse;
use crate::model::Catalog;
use crate::model::curve::Target;
use crate::report::curve::render;

/// Count the faults at every size of memory, and find how much is enough
#[derive(clap::Args)]
#[command(after_help = "Examples:
  upager curve --policy lru,min gcc.trace.gz
  upager curve --approx --policy clock,min huge.trace.zst
  upager curve --refs '1 2 3 4 1 2 5 1 2 3 4 5' --steps
  upager curve --target 1.5x --fault-cost 80us --run-time 40ms -- sort small.txt")]
pub(super) struct Args {
    /// Policies, as NAME[:key=value…], or all; `upager policies` lists them
    #[arg(short, long, value_name = "NAME", default_value = "lru")]
    policy: Vec<String>,
    #[command(flatten)]
    sizes: SizeFlags,
    /// What is enough: refaults under a share of first touches (10%), a slowdown (1.5x), or a
    /// rate of refaults (100/s)
    #[arg(long, value_name = "SHARE|FACTOR|RATE", default_value = "10%")]
    target: Target,
    /// What a refault would cost: a time, or N references [default: 1000; measured, if the program
    /// is timed]
    #[arg(long, value_name = "TIME|N", value_parser = values::positive_fault_cost)]
    fault_cost: Option<FaultCost>,
    /// How long the program runs with all the memory it wants [default: 100ns a reference]
    #[arg(long, value_name = "TIME", value_parser = values::positive_time)]
    run_time: Option<Duration>,
    /// The working set is the pages in the last N references [default: up to 1% of them]
    #[arg(long, value_name = "N", value_parser = delta, conflicts_with = "approx")]
    delta: Option<usize>,
    /// Show the stack, the distance, the phases and the working set after each reference
    #[arg(long, conflicts_with = "approx")]
    steps: bool,
    /// The seed for random choices
    #[arg(long, value_name = "N", default_value_t = DEFAULT_SEED)]
    seed: u64,
    #[command(flatten)]
    approx: ApproxFlags,
    #[command(flatten)]
    input: InputFlags,
    #[command(flatten)]
    program: ProgramToRecord,
    #[command(flatten)]
    results: ResultFlags,
}

fn delta(text: &str) -> Result<usize, String> {
    let delta = Some(values::count(text)? as usize).filter(|&delta| delta > 0);
    delta.ok_or("a window has at least 1 reference".into())
}

pub(super) fn execute(args: Args, catalog: &Catalog) -> anyhow::Result<ExitCode> {
    let Args { target, fault_cost, run_time, delta, seed, steps: wants_steps, .. } = args;
    let page_size = args.program.page_size().unwrap_or_else(|| args.input.page_size());
    let policies = catalog.parse_lists(&args.policy)?;
    let (sizes, is_trace) = (args.sizes.parse(page_size)?, args.program.command.is_empty());
    let cost = fault_cost.or(is_trace.then_some(DEFAULT_FAULT_COST));
    let counts_references = matches!(cost, Some(FaultCost::References(_)));
    if run_time.is_some() && counts_references && !matches!(target, Target::Rate(_)) {
        refuse!("--run-time needs --fault-cost as a time, like 100us");
    }
    let ApproxFlags { approx, overhead } = args.approx;
    if overhead.is_some() && is_trace {
        refuse!("--overhead is for a program; a trace is only read");
    }
    if approx && !is_trace && counts_references {
        refuse!("a sample does not count references; give --fault-cost as a time, like 100us");
    }
    let sources = if is_trace { args.input.sources()? } else { Vec::new() };
    let files = args.results.open()?;
    let policies = if approx { affordable(policies) } else { policies };
    let question = Question {
        policies,
        sizes,
        target,
        fault_cost,
        run_time,
        delta,
        page_size,
        seed,
        wants_steps,
    };
    let (curves, is_whole) = match is_trace {
        true => question.of_traces(&sources, approx)?,
        false => args.program.curves(question, args.approx)?,
    };
    files.write_curves(&curves, || render(&curves))?;
    if !is_whole {
        tell("upager: interrupted; that is the result so far\n");
    }
    Ok(if is_whole { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
