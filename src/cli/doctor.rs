//! `upager doctor`.

use std::fs::File;
use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use nix::sys::statfs::{TMPFS_MAGIC, statfs};

use super::common::live::{PagerFlags, ProgramFlags};
use crate::backing::{DEFAULT_DIRECTORY, StoreOptions, Swap};
use crate::experiment::{self, Schedule, kernel};
use crate::pager::Journal;
use crate::policy::Catalog;
use crate::process::{Ending, Mode, Permit};
use crate::report::summary;
use crate::report::text::printable;
use crate::sampler::{Kind, TimedSampler};
use crate::sys::numa::{self, Topology};
use crate::sys::procfs;

/// Tell what this kernel and user can do, and how to get what is missing
///
/// Exits with 0 if programs can be run under upager here.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  upager doctor --store /mnt/scratch")]
pub(super) struct Args {
    /// Where the backing file would live
    #[arg(long, value_name = "DIR", default_value = DEFAULT_DIRECTORY)]
    store: PathBuf,
}

const WITHOUT_FULL_MODE: &str = "would add io_uring, AIO, any ioctl, faster system calls, and exact \
    counts where those touch evicted pages; get it with sudo, with `sudo sysctl \
    vm.unprivileged_userfaultfd=1`, or with read and write access to /dev/userfaultfd";

/// What works, or what is missing with its remedy.
type Finding = Result<String, String>;

pub(super) fn execute(args: Args) -> anyhow::Result<ExitCode> {
    let permit = Permit::find().map_err(|error| error.to_string());
    let live = permit
        .clone()
        .map_err(|_| "needs userfaultfd".into())
        .and_then(|permit| try_a_run(permit, &args).map_err(|error| format!("{error:#}")));
    let can_run = live.is_ok();
    let mut findings = vec![
        ("userfaultfd", permit.clone().map(|permit| format!("{} mode", permit.mode.name()))),
        ("store", check_store(&args, false)),
        ("live runs", live),
        ("--direct", check_store(&args, true)),
    ];
    if let Ok(permit) = permit {
        let is_rootless = permit.mode == Mode::Rootless;
        findings.extend(is_rootless.then(|| ("full mode", Err(WITHOUT_FULL_MODE.into()))));
        findings.push(("pinned pages", check_move(permit)));
    }
    findings.extend([
        ("protected pages", check_protected_pages()),
        ("idle", check_sampler(Kind::Idle, "reads and writes")),
        ("soft-dirty", check_sampler(Kind::SoftDirty, "writes")),
        ("--policy kernel", check_kernel_reclaim()),
        ("NUMA", check_numa()),
    ]);

    let mut text = format!(
        "upager {} on Linux {}\n\n",
        env!("CARGO_PKG_VERSION"),
        nix::sys::utsname::uname()?.release().display()
    );
    for (subject, finding) in findings {
        let (mark, remark) =
            finding.map_or_else(|remedy| ("missing", remedy), |found| ("ok", found));
        text += &format!("  {mark:<8} {subject:<16} {}\n", printable(&remark));
    }
    text += match can_run {
        true => "\nPrograms can run under upager here.\n",
        false => {
            "\nPrograms cannot run under upager here yet. sim, curve, gen and report work without any of this.\n"
        }
    };
    std::io::stdout().write_all(text.as_bytes())?;
    Ok(if can_run { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn try_a_run(permit: Permit, args: &Args) -> anyhow::Result<String> {
    let flags = PagerFlags { store: Some(args.store.clone()), ..PagerFlags::default() };
    let settings = flags.settings(8, &Catalog::with(&[]).parse("clock")?)?;
    let mut launch =
        ProgramFlags::default().launch(&["/bin/sh".into(), "-c".into(), "exit 7".into()])?;
    launch.program.streams[2] = Some(File::create("/dev/null")?.into());
    let outcome = experiment::run(
        settings,
        Journal::default(),
        permit,
        vec![launch],
        Schedule::default(),
        &mut |_| (),
    )?;
    match &outcome.finished[0].ending {
        Ending::Exited(7) => {
            Ok(format!("a shell ran in 8 frames, with {} faults", outcome.report.counts.faults()))
        }
        other => {
            anyhow::bail!(summary::failure(other, "/bin/sh").unwrap_or_else(|| format!(
                "a shell ended with {} in place of 7",
                other.exit_code()
            )))
        }
    }
}

fn check_store(args: &Args, direct: bool) -> Finding {
    let options = StoreOptions { directory: args.store.clone(), direct, ..StoreOptions::default() };
    Swap::create(&options).map_err(|error| error.to_string())?;
    let filesystem = statfs(&args.store).map_err(|errno| errno.to_string())?;
    if filesystem.filesystem_type() == TMPFS_MAGIC {
        return Err(format!(
            "{} is memory, so evicted pages stay in memory; name a directory on a disk with --store",
            args.store.display()
        ));
    }
    let free =
        crate::report::text::size(filesystem.blocks_available() * filesystem.block_size() as u64);
    Ok(if direct {
        "the store can bypass the page cache".into()
    } else {
        format!("{}, with {free} free", args.store.display())
    })
}

fn check_move(permit: Permit) -> Finding {
    match permit.features.can_move() {
        true if permit.mode == Mode::Rootless => Ok("programs may use O_DIRECT".into()),
        true => Ok("programs may use O_DIRECT and io_uring".into()),
        false => Err("O_DIRECT slows a program, AIO on it stops one, and io_uring is refused; Linux 6.8 has the UFFDIO_MOVE that they need".into()),
    }
}

fn check_protected_pages() -> Finding {
    match procfs::can_read_protected_pages() {
        true => Ok("a page that the program may not read can still be evicted".into()),
        false => Err("a dirty page that the program may not read stays resident; boot with proc_mem.force_override=always".into()),
    }
}

fn check_sampler(kind: Kind, sees: &str) -> Finding {
    TimedSampler::open(kind).map_err(|error| error.to_string())?;
    Ok(format!("--sampler {} sees {sees}", kind.name()))
}

fn check_kernel_reclaim() -> Finding {
    let parent = kernel::find_parent().map_err(|error| error.to_string())?;
    Ok(format!("swap is on, and cgroups can be made in {}", parent.display()))
}

fn check_numa() -> Finding {
    let Some(Topology { nodes_with_memory: nodes, .. }) = Topology::find() else {
        return Ok("one node, so there is nothing to place".into());
    };
    match numa::has_default_policy() {
        Ok(true) => Ok(format!("{nodes} nodes; a page goes to that of the thread that faults")),
        Ok(false) => Ok(format!("{nodes} nodes; pages follow the memory policy that is set")),
        Err(errno) => Err(format!(
            "{nodes} nodes, but pages cannot be placed ({}); in a container, add --cap-add SYS_NICE",
            errno.desc()
        )),
    }
}
