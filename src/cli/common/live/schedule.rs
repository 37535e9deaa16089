//! Which part of a run is measured.

use std::time::Duration;

use regex_lite::{Regex, RegexBuilder};

use crate::cli::common::values;
use crate::experiment::supervisor::{Probe, Schedule, ServerLoad, Warmup};

const READY_TIMEOUT: Duration = Duration::from_secs(60);

#[derive(clap::Args, Clone, Debug, Default)]
pub(crate) struct ScheduleFlags {
    /// Leave the first N faults, or the first TIME such as 5s, out of the counts
    #[arg(long, value_name = "N|TIME", value_parser = values::warmup)]
    pub warmup: Option<Warmup>,
    /// End the program this long after the warm-up, with SIGTERM and then SIGKILL
    #[arg(long, value_name = "TIME", value_parser = values::positive_time)]
    pub duration: Option<Duration>,
    /// Repeat this shell command until it succeeds, and count only from then on
    #[arg(long, value_name = "COMMAND", value_parser = shell_command, help_heading = "Server")]
    pub ready: Option<String>,
    /// Give up on --ready after this long [default: 60s]
    #[arg(long, value_name = "TIME", value_parser = values::positive_time, help_heading = "Server")]
    #[arg(requires = "ready")]
    ready_timeout: Option<Duration>,
    /// Run this shell command unpaged, count while it runs, and then stop the program with SIGTERM
    #[arg(long, value_name = "COMMAND", value_parser = shell_command, help_heading = "Server")]
    pub load: Option<String>,
    /// Report the first group of this pattern's last match in the load's output
    #[arg(long, value_name = "REGEX", value_parser = metric, help_heading = "Server")]
    #[arg(requires = "load", allow_hyphen_values = true)]
    metric: Option<Regex>,
}

pub(crate) fn shell_command(text: &str) -> Result<String, &'static str> {
    if text.trim().is_empty() { Err("it names no command") } else { Ok(text.into()) }
}

fn metric(text: &str) -> Result<Regex, String> {
    let pattern = RegexBuilder::new(text).multi_line(true).crlf(true).build();
    Some(pattern.map_err(|error| error.to_string())?)
        .filter(|pattern| pattern.captures_len() > 1)
        .ok_or("put the number in parentheses, as in 'tps = ([0-9.]+)'".into())
}

impl ScheduleFlags {
    /// With `shows_load`, the load's output goes to standard error.
    pub fn schedule(&self, shows_load: bool) -> Schedule {
        let timeout = self.ready_timeout.unwrap_or(READY_TIMEOUT);
        let load =
            |command| ServerLoad { command, metric: self.metric.clone(), is_shown: shows_load };
        Schedule {
            ready: self.ready.clone().map(|command| Probe { command, timeout }),
            load: self.load.clone().map(load),
            warmup: self.warmup,
            duration: self.duration,
        }
    }
}
