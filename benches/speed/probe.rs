//! Ways to get one number: run something, alone or paged, and read its cost.

use std::cell::Cell;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;
use std::{fs, hint, thread};

use anyhow::{Context, ensure};
use tempfile::TempDir;

pub const WORKLOADS: &str = env!("CARGO_BIN_EXE_upager-workloads");

pub struct Probe<'a> {
    pub label: String,
    pub run: Box<dyn Fn() -> anyhow::Result<f64> + 'a>,
}

impl<'a> Probe<'a> {
    pub fn new(label: impl Into<String>, run: impl Fn() -> anyhow::Result<f64> + 'a) -> Self {
        Self { label: label.into(), run: Box::new(run) }
    }

    /// The same while a thread of normal priority spins for each core.
    pub fn under_load(self) -> Self {
        Self::new(format!("{}, all cores busy", self.label), move || {
            let done = AtomicBool::new(false);
            let cores = thread::available_parallelism()?.get();
            thread::scope(|scope| {
                for _ in 0..cores {
                    scope.spawn(|| while !hint::black_box(&done).load(Ordering::Relaxed) {});
                }
                let cost = (self.run)();
                done.store(true, Ordering::Relaxed);
                cost
            })
        })
    }
}

/// What a command printed, and how long it took.
pub struct Output {
    pub stdout: Vec<u8>,
    pub seconds: f64,
}

impl Output {
    /// The number before `unit` in what was printed.
    pub fn number_before(&self, unit: &str) -> anyhow::Result<f64> {
        let text = String::from_utf8_lossy(&self.stdout);
        let number = text.rsplit_once(unit).and_then(|(start, _)| start.split_whitespace().last());
        Ok(number.with_context(|| format!("no {unit:?} in {text:?}"))?.parse()?)
    }
}

pub fn alone(words: &[impl AsRef<str>]) -> anyhow::Result<Output> {
    let mut command = Command::new(words[0].as_ref());
    command.args(words[1..].iter().map(AsRef::as_ref)).stdin(Stdio::null());
    let start = Instant::now();
    let output = command.output().with_context(|| format!("cannot run {}", words[0].as_ref()))?;
    let seconds = start.elapsed().as_secs_f64();
    ensure!(
        output.status.success(),
        "{}: {}",
        output.status,
        String::from_utf8_lossy(&output.stderr)
    );
    Ok(Output { stdout: output.stdout, seconds })
}

pub struct Bench {
    extra_flags: String,
    directory: TempDir,
    other_build: Option<String>,
    uses_other_build: Cell<bool>,
}

impl Bench {
    pub fn new(extra_flags: &str, other_build: Option<String>) -> anyhow::Result<Self> {
        let (extra_flags, directory) = (extra_flags.into(), TempDir::new()?);
        Ok(Self { extra_flags, directory, other_build, uses_other_build: Cell::new(false) })
    }

    /// `None` unless there is one.
    pub fn with_other_build(&self, probe: &Probe) -> Option<anyhow::Result<f64>> {
        self.other_build.as_ref()?;
        self.uses_other_build.set(true);
        let cost = (probe.run)();
        self.uses_other_build.set(false);
        Some(cost)
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }

    pub fn paged(&self, flags: &str, command: &[impl AsRef<str>]) -> anyhow::Result<Output> {
        let json = self.path("result.json");
        let json = json.to_string_lossy();
        let other = self.other_build.as_deref().filter(|_| self.uses_other_build.get());
        let mut words = vec![other.unwrap_or(env!("CARGO_BIN_EXE_upager")), "run", "--json", &json];
        words.extend(flags.split_whitespace().chain(self.extra_flags.split_whitespace()));
        words.push("--");
        words.extend(command.iter().map(AsRef::as_ref));
        alone(&words)
    }

    /// A count of the last paged run.
    pub fn count(&self, field: &str) -> anyhow::Result<u64> {
        let json: serde_json::Value = serde_json::from_slice(&fs::read(self.path("result.json"))?)?;
        json["results"][0][field].as_u64().with_context(|| format!("the result has no {field}"))
    }

    /// Microseconds for each touch or mapping of a workload, by its own clock.
    pub fn workload(&self, label: &str, flags: String, workload: String) -> Probe<'_> {
        Probe::new(label, move || {
            let command = Vec::from_iter(
                [WORKLOADS].into_iter().chain(workload.split_whitespace()).chain(["--time"]),
            );
            Ok(self.paged(&flags, &command)?.number_before(" ns each")? / 1e3)
        })
    }

    /// upager's own peak memory, in bytes, once a workload has run.
    pub fn own_memory(&self, flags: &str, workload: &str) -> anyhow::Result<f64> {
        let script = format!(r#""$0" {workload} && grep VmHWM /proc/$PPID/status"#);
        Ok(self.paged(flags, &["sh", "-c", &script, WORKLOADS])?.number_before(" kB")? * 1024.0)
    }
}
