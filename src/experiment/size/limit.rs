//! Runs a command as it would run alone, and watches it from outside.

use std::time::{Duration, Instant};

use nix::unistd::Pid;

use super::monitor::{Members, Monitor};
use crate::experiment::console::ProgressLine;
use crate::experiment::files::Streams;
use crate::experiment::limiter::kernel::Cgroup;
use crate::experiment::options::Command;
use crate::experiment::supervisor::ancestry::Offspring;
use crate::experiment::supervisor::untraced::{Group, Untraced};
use crate::experiment::supervisor::{Meter, Outcome, Schedule, Subject, supervise};
use crate::linux::sys::ptrace::Usage;
use crate::machine::address::PAGE;
use crate::result::curves::Summary;
use crate::result::text::size;

pub(super) struct Measured {
    pub summary: Summary,
    pub outcome: Outcome<()>,
    /// The processor time of all its processes.
    pub processor_time: Duration,
    pub was_in_cgroup: bool,
}

/// With a `limit` in bytes, the command runs in a cgroup without swap if one can be made, and it is
/// an error if the kernel kills any of it.
pub(super) fn measure(
    command: &Command,
    streams: Streams,
    schedule: &Schedule,
    limit: Option<u64>,
    line: &mut ProgressLine,
) -> anyhow::Result<Measured> {
    let mut launch = command.launch(streams);
    (launch.program.is_unpaged, launch.program.randomize_addresses) = (true, true);
    let (name, group) = (launch.name(), || Ok(Monitored::new(limit)));
    line.is_watched = true;
    let mut job = Untraced::launch(group, launch)?;
    let outcome = supervise(&mut job, schedule, &mut |progress| line.show(progress));
    let Monitored { monitor, cgroup, processor_time, .. } = job.meter();
    if let Some(limit) = limit.filter(|_| cgroup.as_ref().is_some_and(Cgroup::ran_out_of_memory)) {
        anyhow::bail!(
            "the kernel killed it under a limit of {}; if its need varies, take the largest of several runs with --repeat",
            size(limit)
        );
    }
    let (outcome, mut summary) = (outcome?, Summary::of_limit(name, monitor.finish()));
    command.check(outcome.ending())?;
    add_outcome(&mut summary, &outcome);
    Ok(Measured {
        summary,
        outcome,
        processor_time: *processor_time,
        was_in_cgroup: cgroup.is_some(),
    })
}

/// Why the command did not get to its end, or to the end of its time.
pub(super) fn shortfall<Reading>(outcome: &Outcome<Reading>) -> Option<String> {
    match outcome.ending().exit_code() {
        _ if outcome.was_interrupted => Some("The command was interrupted".into()),
        _ if outcome.was_stopped() => None,
        0 => None,
        code => Some(format!("The command failed with status {code}")),
    }
}

/// Fails unless a run that was to confirm an answer has got to its end.
pub(super) fn check_second_run<Reading>(outcome: &Outcome<Reading>) -> anyhow::Result<()> {
    anyhow::ensure!(!outcome.was_interrupted, "interrupted");
    let code = outcome.ending().exit_code();
    anyhow::ensure!(
        shortfall(outcome).is_none(),
        "in its second run, the command exited with {code}"
    );
    Ok(())
}

/// Adds how the run went.
pub(super) fn add_outcome<Reading>(summary: &mut Summary, outcome: &Outcome<Reading>) {
    summary.exit_code = Some(outcome.ending().exit_code());
    add_metric(summary, outcome.load.as_ref().and_then(|load| load.metric.clone()));
    let shortfall = shortfall(outcome);
    summary
        .warnings
        .extend(shortfall.map(|it| it + ", so this covers only what it did until then."));
    summary.warnings.extend(outcome.finished[0].notes.iter().map(|note| format!("Note: {note}.")));
}

pub(super) fn add_metric(summary: &mut Summary, metric: Option<Result<f64, String>>) {
    summary.metric = metric.clone().and_then(Result::ok);
    summary.warnings.extend(metric.and_then(Result::err).map(|why| format!("No metric: {why}.")));
}

struct Monitored {
    cgroup: Option<Cgroup>,
    offspring: Offspring,
    monitor: Monitor,
    processor_time: Duration,
}

impl Monitored {
    fn new(limit: Option<u64>) -> Self {
        let cgroup = limit.map(Cgroup::without_swap).and_then(|made| {
            made.inspect_err(|error| tracing::debug!("no cgroup: {error:#}")).ok()
        });
        // This comes after the cgroup, whose keeper is a child of ours but no part of the job.
        let offspring = Offspring::from_now_on();
        let monitor = Monitor::new(Members::Started(offspring.clone()));
        Self { cgroup, offspring, monitor, processor_time: Duration::ZERO }
    }
}

impl Group for Monitored {
    fn admit(&mut self, process: Pid) -> anyhow::Result<()> {
        self.monitor.launched(process);
        // Where the process may not be moved, it is as if no cgroup could be made.
        self.cgroup.take_if(|cgroup| cgroup.admit(process).is_err());
        Ok(())
    }

    fn processes(&self) -> Vec<Pid> {
        self.offspring.all()
    }

    fn is_populated(&self) -> bool {
        self.offspring.exists()
    }

    fn kill(&self) -> anyhow::Result<()> {
        self.offspring.kill()
    }

    fn watch(&mut self) -> Option<Instant> {
        Some(self.monitor.poll())
    }

    fn reaped(&mut self, process: Pid, usage: &Usage) {
        if self.offspring.has_had(process) {
            self.monitor.reaped(process, usage);
            self.processor_time += usage.processor;
        }
    }
}

/// A server that passes its limit is killed while it starts or stops too, so the whole run counts.
impl Meter for Monitored {
    type Reading = ();

    fn progress(&mut self) -> Option<(u64, u64)> {
        Some((0, self.monitor.present_need() / *PAGE))
    }

    fn restart(&mut self) -> anyhow::Result<()> {
        Ok(())
    }

    fn read(&mut self) -> anyhow::Result<()> {
        Ok(())
    }
}
