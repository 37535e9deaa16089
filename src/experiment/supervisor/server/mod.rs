//! The clients of a server: the probe that tells when it is ready, and the load.

mod output;
mod shell;

use std::io;
use std::time::{Duration, Instant};

use output::Output;
use shell::Shell;

use super::schedule::{Probe, ServerLoad};
use crate::linux::tracer::Ending;

/// The pause between two probes is a tenth of the time so far, within these.
const PAUSES: (Duration, Duration) = (Duration::from_millis(20), Duration::from_secs(1));

#[derive(Debug, thiserror::Error)]
pub(crate) enum ServerError {
    #[error("the server was not ready after {}: {why}; give it longer with --ready-timeout, or check --ready", humantime::format_duration(*.timeout))]
    NeverReady { timeout: Duration, why: String },
    #[error("the server exited with {0} before it was ready")]
    EndedEarly(i32),
    #[error("the server exited with {0} while the load was running")]
    EndedUnderLoad(i32),
    #[error("{flag} exited with {code}{last_words}")]
    ClientFailed { flag: &'static str, code: i32, last_words: String },
    #[error("cannot run {0}: {1}")]
    CannotRun(&'static str, io::Error),
}

/// Repeats a probe.
pub(crate) struct Prober<'a> {
    probe: &'a Probe,
    began: Instant,
    running: Option<Shell>,
    next_try: Instant,
    last_failure: Option<String>,
}

impl<'a> Prober<'a> {
    pub fn new(probe: &'a Probe) -> Self {
        let began = Instant::now();
        Self { probe, began, running: None, next_try: began, last_failure: None }
    }

    /// Whether the `--ready` command has succeeded. It never waits, and starts the next try when due.
    pub fn is_ready(&mut self) -> Result<bool, ServerError> {
        let cannot_run = |cause| ServerError::CannotRun("--ready", cause);
        if let Some(shell) = self.running.take_if(|shell| shell.has_ended()) {
            let exit = shell.finish().map_err(cannot_run)?;
            let code = exit.ending.exit_code();
            if code == 0 {
                return Ok(true);
            }
            let last_words = exit.output.ending();
            let failure = ServerError::ClientFailed { flag: "--ready", code, last_words };
            // The shell has not found the command, and waiting will not mend that.
            if code == 127 {
                return Err(failure);
            }
            self.last_failure = Some(failure.to_string());
            self.next_try = Instant::now() + (self.began.elapsed() / 10).clamp(PAUSES.0, PAUSES.1);
        }
        if self.began.elapsed() >= self.probe.timeout {
            let why = self.last_failure.take().unwrap_or("--ready has not returned".into());
            return Err(ServerError::NeverReady { timeout: self.probe.timeout, why });
        }
        if self.running.is_none() && self.next_try <= Instant::now() {
            let shell = Shell::start(&self.probe.command, Output::default(), false);
            self.running = Some(shell.map_err(cannot_run)?);
        }
        Ok(false)
    }
}

pub(crate) struct RunningLoad(Shell);

#[derive(Clone, Debug)]
pub(crate) struct LoadReport {
    pub seconds: f64,
    /// `None` if none was asked for. The error says why there is none.
    pub metric: Option<Result<f64, String>>,
}

impl RunningLoad {
    pub fn start(load: &ServerLoad) -> Result<Self, ServerError> {
        let output = Output::watching_for(load.metric.clone());
        let shell = Shell::start(&load.command, output, load.is_shown);
        shell.map(Self).map_err(|cause| ServerError::CannotRun("--load", cause))
    }

    pub fn has_ended(&self) -> bool {
        self.0.has_ended()
    }

    /// Waits a moment for the load to end, and returns whether it has.
    pub fn ends_soon(&self) -> bool {
        let began = Instant::now();
        while !self.has_ended() && began.elapsed() < PAUSES.1 {
            std::thread::sleep(PAUSES.0);
        }
        self.has_ended()
    }

    /// A load that is cut short by this has not failed.
    pub fn finish(self) -> Result<LoadReport, ServerError> {
        let has_ended = self.has_ended();
        let exit = self.0.finish().map_err(|cause| ServerError::CannotRun("--load", cause))?;
        if has_ended && exit.ending != Ending::Exited(0) {
            let (code, last_words) = (exit.ending.exit_code(), exit.output.ending());
            return Err(ServerError::ClientFailed { flag: "--load", code, last_words });
        }
        Ok(LoadReport { seconds: exit.time.as_secs_f64(), metric: exit.output.metric() })
    }
}
