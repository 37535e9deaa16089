//! `upager run`.

use std::ffi::OsString;
use std::io::IsTerminal;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use crate::cli::common::approx::ApproxFlags;
use crate::cli::common::live::{PagerFlags, ProgramFlags, ScheduleFlags};
use crate::cli::common::output::Output;
use crate::cli::common::results::ResultFlags;
use crate::cli::common::sizes::Cap;
use crate::cli::common::{pool, values};
use crate::experiment::console::{ProgressLine, tell};
use crate::experiment::entries::live;
use crate::experiment::files::recording::{Recording, load_future};
use crate::experiment::limiter::{InCgroup, InDaemon, Limiter, Paged, Run, kernel};
use crate::experiment::options::Command;
use crate::experiment::refuse;
use crate::experiment::sim::load_tape;
use crate::experiment::size::BesideMin;
use crate::machine::sampling::Kind;
use crate::model::Catalog;
use crate::model::distance::OnlineMin;
use crate::report::summary;
use crate::result::Results;
use crate::result::text::printable;

/// Run a program with at most k pages resident, and count its faults
///
/// The program keeps standard input and output. The summary goes to standard error, and upager
/// exits with the program's status: 128+n after signal n, 126 or 127 if it cannot be run or found,
/// and 125 if upager itself fails.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  upager run --memory 8M -- sort -n big.txt > sorted.txt
  upager run -k 256 --policy lru --window 8 --json result.json -- python3 script.py
  upager run -m 64M --ready 'redis-cli ping' --load 'redis-benchmark -q -t get' -- redis-server")]
pub(in crate::cli) struct Args {
    #[command(flatten)]
    cap: Cap,
    /// NAME[:key=value…]; `upager policies` lists them, and `kernel` is Linux's own reclaim [default: clock]
    #[arg(short, long, value_name = "NAME")]
    policy: Option<String>,
    #[command(flatten)]
    schedule: ScheduleFlags,
    /// Record the references, for `sim`, `curve` and --future; sets --window 1 unless that is given
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
    /// Also count the faults of the optimal policy (Belady's MIN); a lower bound without --window 1
    #[arg(long)]
    optimal: bool,
    #[command(flatten)]
    approx: ApproxFlags,
    /// A run recorded with --trace, for --policy min or --prefetch future to follow
    #[arg(long, value_name = "FILE")]
    future: Option<PathBuf>,
    /// Sample which code faults, and write folded stacks for a flame graph
    #[arg(long, value_name = "FILE")]
    profile: Option<PathBuf>,
    /// What a refault would cost on another device, for a projected time
    #[arg(long, value_name = "TIME", value_parser = values::time)]
    fault_cost: Option<Duration>,
    /// Print no summary
    #[arg(short, long)]
    quiet: bool,
    /// The program and its arguments
    #[arg(trailing_var_arg = true, value_name = "COMMAND")]
    command: Vec<OsString>,
    #[command(flatten)]
    remote: DaemonFlags,
    #[command(flatten)]
    pager: PagerFlags,
    #[command(flatten)]
    program: ProgramFlags,
    #[command(flatten)]
    results: ResultFlags,
}

#[derive(clap::Args)]
#[group(id = "remote")]
#[command(next_help_heading = "Daemon")]
struct DaemonFlags {
    /// Join the pool of the daemon on this socket, which sets the cap and the policy
    #[arg(long, value_name = "PATH")]
    pub socket: Option<PathBuf>,
    /// The job's weight in that pool [default: 1]
    #[arg(long, value_name = "N", requires = "socket", value_parser = pool::priority)]
    pub priority: Option<u32>,
    /// The most of that pool that the job may hold
    #[arg(long, value_name = "SIZE", requires = "socket", value_parser = values::memory_as_frames)]
    pub max_memory: Option<usize>,
}

pub(super) fn execute(args: Args, catalog: &Catalog) -> anyhow::Result<ExitCode> {
    if args.command.is_empty() {
        refuse!("no program to run; name one, as in: upager run --memory 8M -- sort big.txt");
    }
    if args.approx.approx && !args.optimal {
        refuse!("--approx estimates the count of --optimal; add that, or see `upager size`");
    }
    let schedule = args.schedule.schedule(!args.quiet);
    let is_kernel = args.policy.as_deref().is_some_and(kernel::is_named);
    let mut command = args.program.command(&args.command)?;
    // Address randomisation is turned off only if that makes the counts or a recording repeat.
    let has_recording = args.trace.is_some() || args.future.is_some();
    command.program.randomize_addresses |=
        schedule.is_for_a_server() || schedule.is_partial() && !has_recording || is_kernel;
    let files = args.results.open()?;
    let profile_file = args.profile.as_deref().map(Output::open).transpose()?;
    let mut limiter = match &args.remote.socket {
        Some(socket) => args.in_daemon(socket, &command)?,
        None if is_kernel => args.in_cgroup()?,
        None => args.paged(catalog, &command)?,
    };
    let shares_terminal = std::io::stdout().is_terminal() || schedule.load.is_some();
    let mut line = ProgressLine::new("upager", shares_terminal).hidden_if(args.quiet);
    let Run { mut entry, outcome, profile } =
        limiter.run(command.launch(Default::default()), &schedule, &mut line)?;
    drop(line);

    let (ending, was_stopped) = (outcome.ending(), outcome.was_stopped());
    if let Err(cause) = command.check(ending) {
        tell(&format!("upager: {}\n", printable(&cause.to_string())));
        return Ok(ExitCode::from(ending.exit_code() as u8));
    }
    args.fault_cost.into_iter().for_each(|cost| live::project(&mut entry, cost));
    if !args.quiet {
        tell(&summary::of_run(&entry, ending, was_stopped));
    }
    let folded =
        |sink: &mut dyn std::io::Write| Ok(sink.write_all(summary::folded(&profile).as_bytes())?);
    let profiled = profile_file.map_or(Ok(()), |file| file.write(folded));
    files.write(&Results::new(vec![entry]), String::new).and(profiled)?;
    if let Some(error) = &outcome.trace_error {
        anyhow::bail!("the trace is cut short, because it could not be written: {error}");
    }
    Ok(ExitCode::from(if was_stopped { 0 } else { ending.exit_code() as u8 }))
}

impl Args {
    /// The first flag that only a pager in this process can serve, among these or `others`.
    fn needs_own_pager<'a>(&self, others: &[(&'a str, bool)]) -> Option<&'a str> {
        let own = [
            ("--trace", self.trace.is_some()),
            ("--optimal", self.optimal),
            ("--future", self.future.is_some()),
            ("--profile", self.profile.is_some()),
        ];
        own.iter().chain(others).find(|(_, is_given)| *is_given).map(|&(flag, _)| flag)
    }

    fn in_daemon(&self, socket: &Path, command: &Command) -> anyhow::Result<Box<dyn Limiter>> {
        if self.cap.frames().is_some() || self.policy.is_some() {
            refuse!(
                "with --socket, the cap and the policy are the daemon's; `upager set` changes them, and --max-memory caps one job"
            );
        }
        if self.pager != PagerFlags::default() {
            refuse!("with --socket, give the pager's flags to `upager daemon`");
        }
        let ScheduleFlags { warmup, ready, load, .. } = &self.schedule;
        let others = [
            ("--warmup", warmup.is_some()),
            ("--ready", ready.is_some()),
            ("--load", load.is_some()),
        ];
        if let Some(flag) = self.needs_own_pager(&others) {
            refuse!("{flag} needs a pager of its own; use --memory in place of --socket");
        }
        let DaemonFlags { priority, max_memory: max_frames, .. } = self.remote;
        Ok(Box::new(InDaemon {
            socket: socket.into(),
            permit: command.permit()?,
            priority,
            max_frames,
        }))
    }

    fn in_cgroup(&self) -> anyhow::Result<Box<dyn Limiter>> {
        let frames = self.cap.require()?;
        let others = [
            ("--fault-cost", self.fault_cost.is_some()),
            ("the flags that --help lists under Pager", self.pager != PagerFlags::default()),
        ];
        if let Some(flag) = self.needs_own_pager(&others) {
            refuse!("--policy kernel runs no pager; leave out {flag}");
        }
        Ok(Box::new(InCgroup(frames)))
    }

    fn paged(&self, catalog: &Catalog, command: &Command) -> anyhow::Result<Box<dyn Limiter>> {
        let frames = self.cap.require()?;
        let policy = catalog.parse(self.policy.as_deref().unwrap_or("clock"))?;
        let mut pager = self.pager.options(catalog)?;
        if self.trace.is_some() && pager.sampler.is_none_or(|kind| kind == Kind::Trap) {
            pager.window.get_or_insert(1);
        }
        let mut settings = pager.settings(frames, &policy)?;
        let follows_tape = settings.memory.prefetch.needs_tape();
        if follows_tape {
            let Some(path) = &self.future else {
                refuse!(
                    "--prefetch future follows a recorded run; make one with `-p fifo --sampler none \
                     --trace FILE`, and pass that as --future FILE"
                );
            };
            settings.memory.prefetch = settings.memory.prefetch.following(load_tape(path)?);
        }
        let future = match (policy.needs_future(), &self.future) {
            (true, Some(path)) => Some(load_future(path, &settings)?),
            (true, None) => refuse!(
                "{} needs the future; record a run with --trace FILE, and pass that as --future FILE",
                policy.text()
            ),
            (false, Some(_)) if !follows_tape => {
                refuse!("--future is for --policy min and --prefetch future")
            }
            (false, _) => None,
        };
        let permit = command.permit()?;
        if self.approx.approx {
            if settings.sampling.window.is_some() || self.trace.is_some() || self.profile.is_some()
            {
                refuse!(
                    "--approx takes no --trace, --profile or --window, and no policy that needs \
                     every reference; `upager compare --approx` estimates those"
                );
            }
            return Ok(Box::new(BesideMin {
                settings,
                permit,
                pager,
                overhead: self.approx.overhead,
            }));
        }
        let mut paged = Paged::new(settings.clone(), permit);
        paged.recording = self.trace.as_deref().map(Recording::open).transpose()?;
        let recorder = &mut paged.instruments.recorder;
        recorder.trace = paged.recording.as_ref().map(|file| file.writer(&settings)).transpose()?;
        recorder.optimal = self.optimal.then(|| OnlineMin::new(frames));
        (paged.instruments.future, paged.wants_profile) = (future, self.profile.is_some());
        Ok(Box::new(paged))
    }
}
