//! Runs programs and measures them: under a pager in this process, under the kernel's own reclaim,
//! or alone. All go through the one loop in `supervisor`.

pub(crate) mod alone;
mod ancestry;
mod bounds;
pub(crate) mod kernel;
mod local;
mod observers;
mod profile;
mod schedule;
mod server;
mod shutdown;
pub(crate) mod size;
mod subject;
mod supervisor;
mod traced;
mod untraced;

pub(crate) use local::{LocalLink, run, run_profiled};
pub(crate) use profile::{CallStack, Function, Profile};
pub(crate) use schedule::{Load, Probe, Schedule, Warmup};
pub(crate) use server::ServerError;
pub(crate) use subject::{Meter, Subject};
pub(crate) use supervisor::{Outcome, Progress, supervise};
pub(crate) use traced::Traced;
