//! `upager curve`.

use std::ffi::OsString;
use std::fs::File;
use std::time::Duration;

use super::Usage;
use super::common::input::{InputFlags, tell_warnings};
use super::common::live::ProgramFlags;
use super::common::output::tell;
use super::common::recording::record;
use super::common::results::ResultFlags;
use super::common::sizes::SizeFlags;
use super::common::tell_left_out;
use super::common::values::{FaultCost, REFERENCE_TIME};
use super::common::{DEFAULT_SEED, values};
use crate::analysis::curve::{MAX_STEPS, Request, Study, Target};
use crate::policy::{Catalog, Spec};
use crate::report::curve::{Curve, Curves, render};
use crate::report::text::{count, duration, grouped};
use crate::trace::{Options, Source, Trace};

/// Faults at every size of memory, and how much is enough
#[derive(clap::Args)]
#[command(after_help = "Examples:
  upager curve --policy lru,min gcc.trace.gz
  upager curve --refs '1 2 3 4 1 2 5 1 2 3 4 5' --steps
  upager curve --target 1.5x --fault-cost 80us --run-time 40ms -- sort small.txt")]
pub(super) struct Args {
    /// Policies, as NAME[:key=value…], or all; `upager policies` lists them
    #[arg(short, long, value_name = "NAME", default_value = "lru")]
    policy: Vec<String>,
    #[command(flatten)]
    sizes: SizeFlags,
    /// What is enough: refaults under a share of first touches (10%), or a slowdown (1.5x)
    #[arg(long, value_name = "SHARE|FACTOR", default_value = "10%")]
    target: Target,
    /// What a refault would cost: a time, or N references
    #[arg(long, value_name = "TIME|N", default_value = "1000", value_parser = values::fault_cost)]
    fault_cost: FaultCost,
    /// How long the program runs with all the memory it wants [default: 100ns a reference]
    #[arg(long, value_name = "TIME", value_parser = run_time)]
    run_time: Option<Duration>,
    /// The working set is the pages in the last N references [default: up to 1% of them]
    #[arg(long, value_name = "N", value_parser = delta)]
    delta: Option<usize>,
    /// Show the stack, the distance, the phases and the working set after each reference
    #[arg(long)]
    steps: bool,
    /// The seed for random choices
    #[arg(long, value_name = "N", default_value_t = DEFAULT_SEED)]
    seed: u64,
    #[command(flatten)]
    input: InputFlags,
    /// A program to record, in place of a trace; its standard output is dropped
    #[arg(last = true, value_name = "COMMAND", conflicts_with_all = ["traces", "refs"])]
    #[arg(conflicts_with_all = ["trace_format", "page_size", "column"], help_heading = None)]
    command: Vec<OsString>,
    /// Pages left visible while the program is recorded; more is faster, and not exact [default: 1]
    #[arg(long, value_name = "N", value_parser = values::frames, requires = "command")]
    #[arg(help_heading = "Program")]
    window: Option<usize>,
    #[command(flatten)]
    program: ProgramFlags,
    #[command(flatten)]
    results: ResultFlags,
}

fn run_time(text: &str) -> Result<Duration, String> {
    Some(values::time(text)?).filter(|time| !time.is_zero()).ok_or("give a time above 0".into())
}

fn delta(text: &str) -> Result<usize, String> {
    let delta = Some(values::count(text)? as usize).filter(|&delta| delta > 0);
    delta.ok_or("a window has at least 1 reference".into())
}

pub(super) fn execute(args: Args, catalog: &Catalog) -> anyhow::Result<()> {
    let policies = catalog.parse_list(&args.policy.join(","))?;
    let sizes = args.sizes.parse(args.input.page_size())?;
    if args.run_time.is_some() && matches!(args.fault_cost, FaultCost::References(_)) {
        return Err(Usage("--run-time needs --fault-cost as a time, like 100us".into()).into());
    }
    let sources = if args.command.is_empty() { args.input.sources()? } else { Vec::new() };
    let files = args.results.open()?;
    let recorded = (!args.command.is_empty()).then(|| args.record());

    let (mut curves, mut sections) = (Vec::new(), Vec::new());
    for trace in recorded.into_iter().chain(sources.iter().map(|source| Ok(source.load()?))) {
        let trace = trace?;
        tell_warnings(&trace.about);
        let (fault_cost, cost_in_words) = args.fault_cost_in(&trace);
        let request = Request {
            sizes: sizes.as_ref().map(|sizes| sizes.resolve(trace.about.pages)),
            target: args.target,
            fault_cost,
            delta: args.delta,
            page_size: args.input.page_size(),
            seed: args.seed,
            wants_steps: args.steps,
        };
        let of_trace = study(&trace, &request, &policies)?;
        sections.push((curves.len()..curves.len() + of_trace.len(), cost_in_words));
        curves.extend(of_trace);
    }
    let all = Curves::new(curves);
    files.write_curves(&all, || {
        let texts = sections.into_iter().map(|(range, cost)| render(&all.curves[range], &cost));
        Vec::from_iter(texts).join("\n")
    })
}

fn study(trace: &Trace, request: &Request, policies: &[Spec]) -> anyhow::Result<Vec<Curve>> {
    if request.wants_steps && trace.about.references > MAX_STEPS {
        return Err(Usage(format!(
            "--steps shows at most {} references, and {} has {}",
            grouped(MAX_STEPS),
            trace.about.name,
            grouped(trace.about.references)
        ))
        .into());
    }
    let study = Study::new(trace, request);
    let (left_out, policies): (Vec<_>, Vec<_>) =
        policies.iter().partition(|policy| study.leaves_out(policy));
    tell_left_out(Some(&trace.about.name), left_out.into_iter().map(Spec::text));
    let curve = |policy: &Spec| {
        let curve = study.curve(policy)?;
        policy.take_failure().map_or(Ok(curve), |failure| Err(failure.into()))
    };
    policies.into_iter().map(curve).collect()
}

impl Args {
    fn record(&self) -> anyhow::Result<Trace> {
        let streams = [None, Some(File::create("/dev/null")?.into()), None];
        let (file, outcome) = record(&self.command, self.window, &self.program, streams)?;
        anyhow::ensure!(!outcome.was_interrupted, "interrupted during the recording");
        let exit_code = outcome.finished[0].ending.exit_code();
        if exit_code != 0 {
            tell(&format!("upager: warning: the command exited with {exit_code}\n"));
        }
        let mut trace = Source::file(file.path(), Options::default()).load()?;
        trace.about.name = trace.about.jobs.join(" + ");
        Ok(trace)
    }

    /// In references, and in words.
    fn fault_cost_in(&self, trace: &Trace) -> (f64, String) {
        match (self.fault_cost, self.run_time) {
            (FaultCost::References(references), _) => {
                (references as f64, format!("as much as {}", count(references, "reference")))
            }
            (FaultCost::Time(time), None) => (
                time.div_duration_f64(REFERENCE_TIME),
                format!(
                    "{}, and a reference {} ns (see --run-time)",
                    duration(time.as_secs_f64()),
                    REFERENCE_TIME.as_nanos()
                ),
            ),
            (FaultCost::Time(time), Some(run)) => (
                time.div_duration_f64(run) * trace.about.references as f64,
                format!(
                    "{}, in a run of {}",
                    duration(time.as_secs_f64()),
                    duration(run.as_secs_f64())
                ),
            ),
        }
    }
}
