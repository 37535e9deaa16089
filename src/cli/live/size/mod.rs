//! `upager size`.

mod gate;

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use gate::GateFlags;

use crate::cli::common::live::{PagerFlags, ProgramFlags, ScheduleFlags, shell_command};
use crate::cli::common::output::Output;
use crate::cli::common::results::ResultFlags;
use crate::cli::common::sizes::SizeFlags;
use crate::cli::common::{approx, values};
use crate::experiment::console::tell;
use crate::experiment::curve::affordable;
use crate::experiment::files::Input;
use crate::experiment::options::PagerOptions;
use crate::experiment::refuse;
use crate::experiment::size::{Sampler, Series, Sizing, Swap, Wishes, probe, process};
use crate::experiment::supervisor::Warmup;
use crate::machine::address::PAGE;
use crate::model::Catalog;
use crate::model::curve::Target;
use crate::report::{curve, limit};
use crate::result::text::printable;

/// For a program that is watched in the middle of its life.
const STEADY_TARGET: Target = Target::Rate(100.0);

/// How much memory does a program need? The limit for Docker, Kubernetes or Slurm
///
/// It runs the program once and watches it from outside. The program keeps standard input and
/// output, and the answer goes to standard error.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  upager size -- sort big.txt > sorted.txt
  upager size --at-most 200M -- ./test
  upager size --baseline old.json --at-most +10% --repeat 3 --prepare 'make clean' -- make
  upager size --swap --target 1.5x --confirm -- ./build
  upager size --profile job.folded --html job.html -- python3 job.py
  upager size --pid 1234 --duration 30s")]
pub(in crate::cli) struct Args {
    #[command(flatten)]
    gate: GateFlags,
    /// Take the largest of N runs; only the first has its output shown
    #[arg(long, value_name = "N", value_parser = values::repeats)]
    repeat: Option<usize>,
    /// Run this shell command before each run, and before --confirm
    #[arg(long, value_name = "COMMAND", value_parser = shell_command)]
    prepare: Option<String>,
    /// Then run the command again under the answer, and drop that output
    #[arg(long)]
    confirm: bool,
    /// Where to keep the input for further runs, and the backing file of --swap [default: /var/tmp]
    #[arg(long, value_name = "DIR")]
    store: Option<PathBuf>,
    /// Watch this running process and its descendants, for --duration, for --load, or for 10s
    #[arg(long, value_name = "PID", value_parser = process_id)]
    #[arg(conflicts_with_all = ["command", "confirm", "repeat", "prepare"])]
    #[arg(conflicts_with_all = ["overhead", "run_time", "profile", "aslr", "user", "seed"])]
    pid: Option<i32>,
    /// The program and its arguments
    #[arg(trailing_var_arg = true, value_name = "COMMAND")]
    command: Vec<OsString>,
    #[command(flatten)]
    schedule: ScheduleFlags,
    #[command(flatten)]
    swap: SwapFlags,
    #[command(flatten)]
    program: ProgramFlags,
    #[command(flatten)]
    results: ResultFlags,
}

#[derive(clap::Args)]
#[command(next_help_heading = "With swap (each of these, --mode and --include imply --swap)")]
struct SwapFlags {
    /// Also sample the pages, and answer with the memory that it needs where there is swap
    #[arg(long)]
    swap: bool,
    /// Name the code that holds the memory, and write folded stacks for a flame graph
    #[arg(long, value_name = "FILE")]
    profile: Option<PathBuf>,
    /// Policies, as NAME[:key=value…]; the answer is for the first [default: clock,min]
    #[arg(short, long, value_name = "NAME")]
    policy: Vec<String>,
    #[command(flatten)]
    sizes: SizeFlags,
    /// What is enough: refaults under a share of first touches (10%), a slowdown (1.5x), or a
    /// rate of refaults (100/s) [default: 10%; with --pid or --load, 100/s]
    #[arg(long, value_name = "SHARE|FACTOR|RATE")]
    target: Option<Target>,
    /// The time that watching may add; more sees smaller sizes [default: 40%, and less above 128 MiB]
    #[arg(long, value_name = "SHARE", value_parser = approx::overhead)]
    overhead: Option<f64>,
    /// What a refault would cost, for slowdowns [default: as measured on this machine]
    #[arg(long, value_name = "TIME", value_parser = values::positive_time)]
    fault_cost: Option<Duration>,
    /// How long the command runs alone, for slowdowns [default: as measured]
    #[arg(long, value_name = "TIME", value_parser = values::positive_time)]
    run_time: Option<Duration>,
    /// The seed of the sample, and of the random policies [default: 1]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
}

fn process_id(text: &str) -> Result<i32, &'static str> {
    let id = text.trim().parse().ok().filter(|&id| id > 0);
    id.ok_or("that is not a process id; `ps -e` lists them")
}

impl Args {
    fn has_swap(&self, wishes: &Wishes) -> bool {
        let SwapFlags { swap, ref policy, target, overhead, fault_cost, run_time, seed, .. } =
            self.swap;
        swap || !policy.is_empty()
            || wishes.sizes.is_some()
            || target.is_some()
            || overhead.is_some()
            || fault_cost.or(run_time).is_some()
            || seed.is_some()
            || self.swap.profile.is_some()
            || self.program.asks_for_paging()
            // A limit must cover a command's start too.
            || self.schedule.warmup.is_some() && self.pid.is_none()
    }
}

pub(super) fn execute(args: Args, catalog: &Catalog) -> anyhow::Result<ExitCode> {
    if args.pid.is_none() && args.command.is_empty() {
        refuse!("name a program, as in: upager size -- sort big.txt, or a process with --pid");
    }
    if matches!(args.schedule.warmup, Some(Warmup::Faults(_))) {
        refuse!("`size` sees few of the faults; give --warmup as a time, like 5s");
    }
    let is_steady = args.pid.is_some() || args.schedule.load.is_some();
    let usual = if is_steady { STEADY_TARGET } else { Target::RefaultPercent(10.0) };
    let SwapFlags { run_time, fault_cost, seed, target, ref sizes, .. } = args.swap;
    let wishes = Wishes {
        sizes: sizes.parse(*PAGE)?,
        target: target.unwrap_or(usual),
        run_time,
        fault_cost,
    };
    let pager =
        PagerFlags { store: args.store.clone(), seed, zero_page: true, ..PagerFlags::default() }
            .options(catalog)?;
    let gate = args.gate.open(!args.has_swap(&wishes))?;
    let files = args.results.open()?;
    let profile_file = args.swap.profile.as_deref().map(Output::open).transpose()?;
    let found = match args.pid {
        Some(pid) => of_process(&args, catalog, pid, &wishes, &pager)?,
        None => of_command(&args, catalog, &wishes, &pager, files.take_stdout())?,
    };
    gate.compare(&found.summary);
    let profiled = profile_file.zip(found.summary.profile.as_ref()).map_or(Ok(()), |(file, it)| {
        file.write(|sink| Ok(sink.write_all(it.folded().as_bytes())?))
    });
    files.write_curves(&found.result(), String::new).and(profiled)?;
    // A running process may end at any time, which is a failure only if it was to be judged.
    let has_failed = !found.is_whole && (args.pid.is_none() || gate.is_set());
    Ok(if has_failed { ExitCode::FAILURE } else { gate.judge(&found.summary) })
}

fn of_process(
    args: &Args,
    catalog: &Catalog,
    pid: i32,
    wishes: &Wishes,
    pager: &PagerOptions,
) -> anyhow::Result<Sizing> {
    let names = &args.swap.policy;
    if !names.is_empty() && catalog.parse_lists(names)?.iter().any(|it| it.name() != "lru") {
        refuse!(
            "--pid gives the curve of lru only; for other policies, let upager start the command"
        );
    }
    let time_faults = || probe::measure(pager, args.program.command(&[])?.permit()?);
    let schedule = args.schedule.schedule(true);
    let found = process::size(pid, &schedule, wishes, args.has_swap(wishes), time_faults)?;
    tell(&format!("upager: {}", curve::render(&found.result())));
    Ok(found)
}

/// `stdout_is_taken` sends the program's output to standard error.
fn of_command(
    args: &Args,
    catalog: &Catalog,
    wishes: &Wishes,
    pager: &PagerOptions,
    stdout_is_taken: bool,
) -> anyhow::Result<Sizing> {
    let SwapFlags { ref policy, overhead, .. } = args.swap;
    let names = if policy.is_empty() { vec!["clock,min".into()] } else { policy.clone() };
    let policies = &affordable(catalog.parse_lists(&names)?);
    if args.confirm && policies[0].needs_future() {
        refuse!(
            "--confirm runs the first policy live, and min needs the future; name another first"
        );
    }
    let (schedule, runs) = (&args.schedule.schedule(true), args.repeat.unwrap_or(1));
    let sampler = Sampler { policies, overhead, pager, wants_profile: args.swap.profile.is_some() };
    let mut series = Series {
        command: &args.program.command(&args.command)?.under(schedule),
        schedule,
        swap: args.has_swap(wishes).then_some(Swap { sampler, wishes }),
        prepare: args.prepare.as_deref(),
        input: (args.confirm || runs > 1).then(|| Input::capture(pager.directory())).transpose()?,
    };
    let mut found = series.measure(runs, stdout_is_taken)?;
    // MIN gets its sentence, but no rows unless it was asked for.
    let mut shown = found.result();
    shown.curves.iter_mut().skip(1).filter(|_| policy.is_empty()).for_each(|it| it.sizes.clear());
    tell(&format!("upager: {}", curve::render(&shown)));
    if args.confirm && found.is_whole {
        match series.confirm(&found) {
            Ok(run) => {
                let text = match found.curves.first() {
                    Some(first) => curve::confirmation(first, found.summary.frames, &run),
                    None => limit::confirmation(&found.summary, &run),
                };
                tell(&format!("\n{text}"));
                found.summary.confirmed = Some(run);
            }
            Err(error) => {
                tell(&format!("upager: not confirmed: {}\n", printable(&format!("{error:#}"))));
                found.is_whole = false;
            }
        }
    }
    Ok(found)
}
