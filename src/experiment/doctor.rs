//! Finds out what this kernel and this user can do, by trying it.

use std::fs::File;
use std::path::Path;

use nix::sys::statfs::{TMPFS_MAGIC, statfs};

use super::console::ProgressLine;
use super::limiter::{Limiter, Paged, kernel};
use super::options::PagerOptions;
use super::supervisor::Schedule;
use crate::linux::sampler::TimedSampler;
use crate::linux::store::swap::{StoreOptions, Swap};
use crate::linux::sys::numa::{self, Topology};
use crate::linux::sys::procfs;
use crate::linux::sys::spawn::{self, Program};
use crate::linux::tracer::{Launch, Mode, Permit};
use crate::machine::address::PAGE;
use crate::machine::sampling::Kind;
use crate::model::Spec;
use crate::result::text::size;

const WITHOUT_FULL_MODE: &str = "would add io_uring, AIO, any ioctl, faster system calls, and exact \
    counts where those touch evicted pages; get it with sudo, with `sudo sysctl \
    vm.unprivileged_userfaultfd=1`, or with read and write access to /dev/userfaultfd";

/// What works, or what is missing with its remedy.
type Finding = Result<String, String>;

/// Each subject with its finding, and whether programs can run under upager.
pub(crate) fn examine(store: &Path) -> (Vec<(&'static str, Finding)>, bool) {
    let permit = Permit::find().map_err(|error| error.to_string());
    let live = permit
        .clone()
        .map_err(|_| "needs userfaultfd".into())
        .and_then(|permit| try_a_run(permit, store).map_err(|error| format!("{error:#}")));
    let can_run = live.is_ok();
    let mut findings = vec![
        (
            "userfaultfd",
            permit.clone().map(|permit| {
                format!("{} mode, with pages of {}", permit.mode.name(), size(*PAGE))
            }),
        ),
        ("store", check_store(store, false)),
        ("live runs", live),
        ("--direct", check_store(store, true)),
    ];
    if let Ok(permit) = permit {
        let is_rootless = permit.mode == Mode::Rootless;
        findings.extend(is_rootless.then(|| ("full mode", Err(WITHOUT_FULL_MODE.into()))));
        findings.push(("fixed addresses", check_addresses()));
        findings.push(("pinned pages", check_move(permit)));
    }
    findings.extend([
        ("protected pages", check_protected_pages()),
        ("idle", check_sampler(Kind::Idle, "reads and writes")),
        ("soft-dirty", check_sampler(Kind::SoftDirty, "writes")),
        ("--policy kernel", check_kernel_reclaim()),
        ("NUMA", check_numa()),
    ]);

    (findings, can_run)
}

fn try_a_run(permit: Permit, store: &Path) -> anyhow::Result<String> {
    let mut pager = PagerOptions::default();
    pager.store.directory = store.into();
    let mut paged = Paged::new(pager.settings(8, &Spec::built_in("clock"))?, permit);
    let program = Program {
        command: ["/bin/sh", "-c", "exit 7"].map(Into::into).into(),
        streams: [None, None, Some(File::create("/dev/null")?.into())],
        ..Program::default()
    };
    let mut line = ProgressLine::new("", false).hidden_if(true);
    let run = paged.run(Launch { program, priority: 1 }, &Schedule::default(), &mut line)?;
    run.outcome.ending().check("/bin/sh".as_ref())?;
    let code = run.outcome.ending().exit_code();
    anyhow::ensure!(code == 7, "a shell ended with {code} in place of 7");
    Ok(format!("a shell ran in 8 frames, with {} faults", run.entry.faults))
}

fn check_store(store: &Path, direct: bool) -> Finding {
    let options = StoreOptions { directory: store.into(), direct, ..StoreOptions::default() };
    Swap::create(&options).map_err(|error| error.to_string())?;
    let filesystem = statfs(store).map_err(|errno| errno.to_string())?;
    if filesystem.filesystem_type() == TMPFS_MAGIC {
        return Err(format!(
            "{} is memory, so evicted pages stay in memory; name a directory on a disk with --store",
            store.display()
        ));
    }
    let free = size(filesystem.blocks_available() * filesystem.block_size() as u64);
    Ok(if direct {
        "the store can bypass the page cache".into()
    } else {
        format!("{}, with {free} free", store.display())
    })
}

fn check_move(permit: Permit) -> Finding {
    match permit.features.can_move() {
        true if permit.mode == Mode::Rootless => Ok("programs may use O_DIRECT".into()),
        true => Ok("programs may use O_DIRECT and io_uring".into()),
        false => Err("O_DIRECT slows a program, AIO on it stops one, and io_uring is refused; Linux 6.8 has the UFFDIO_MOVE that they need".into()),
    }
}

fn check_addresses() -> Finding {
    match spawn::can_fix_addresses() {
        true => Ok("address randomisation can be turned off, so counts repeat".into()),
        false => Err("counts may vary from run to run; Docker allows fixed addresses with --security-opt seccomp=unconfined".into()),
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
        Ok(true) => {
            Ok(format!("{nodes} nodes; a page is placed on the node of the thread that faults"))
        }
        Ok(false) => Ok(format!("{nodes} nodes; pages follow the memory policy that is set")),
        Err(errno) => Err(format!(
            "{nodes} nodes, but pages cannot be placed ({}); in a container, add --cap-add SYS_NICE",
            errno.desc()
        )),
    }
}
