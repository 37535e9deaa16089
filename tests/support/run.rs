//! `upager run`, and its result.

use std::ffi::OsStr;
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use serde_json::Value;
use tempfile::TempDir;

use super::{Finished, Running, scratch, upager};

const FLAGS_THAT_CHANGE_COUNTS: [&str; 7] =
    ["--fast", "--prefetch", "--free-pool", "--read-ahead", "--sampler", "--window", "--interval"];

fn command_of(words: &[impl AsRef<OsStr>]) -> Command {
    let mut command = Command::new(&words[0]);
    command.args(&words[1..]);
    command
}

/// Runs a command without upager.
#[track_caller]
pub fn alone(command: &[impl AsRef<OsStr>]) -> Finished {
    Running::start(command_of(command)).finish()
}

/// One `upager run`, to be set up and then started.
pub struct Run {
    wrapper: Vec<String>,
    flags: Vec<String>,
    command: Vec<String>,
    input: PathBuf,
    seconds: u64,
    is_exact: bool,
    files: TempDir,
}

fn owned(words: &[impl AsRef<str>]) -> Vec<String> {
    words.iter().map(|word| word.as_ref().to_owned()).collect()
}

impl Run {
    /// `flags` are upager's, parted by spaces.
    pub fn new(flags: &str, command: &[impl AsRef<str>]) -> Self {
        Self {
            wrapper: Vec::new(),
            flags: flags.split_whitespace().map(str::to_owned).collect(),
            command: owned(command),
            input: "/dev/null".into(),
            seconds: 60,
            is_exact: false,
            files: scratch(),
        }
    }

    /// Adds a flag whose value may hold spaces.
    pub fn flag(mut self, name: &str, value: impl AsRef<OsStr>) -> Self {
        self.flags.extend([name.to_owned(), value.as_ref().to_string_lossy().into_owned()]);
        self
    }

    /// The test checks counts, so those of `UPAGER_TEST_FLAGS` that change them are left out.
    pub fn exact(self) -> Self {
        Self { is_exact: true, ..self }
    }

    /// Starts upager through another command, such as `prlimit`.
    pub fn through(self, wrapper: &[impl AsRef<str>]) -> Self {
        Self { wrapper: owned(wrapper), ..self }
    }

    /// Takes standard input from a file.
    pub fn input(self, file: &Path) -> Self {
        Self { input: file.to_owned(), ..self }
    }

    /// Replaces the time-out of a minute.
    pub fn timeout(self, seconds: u64) -> Self {
        Self { seconds, ..self }
    }

    /// `UPAGER_TEST_FLAGS`, without the flags that this test sets itself or cannot bear.
    fn extra_flags(&self) -> Vec<String> {
        let mut keep = true;
        let mut words = owned(&Vec::from_iter(
            env::var("UPAGER_TEST_FLAGS").unwrap_or_default().split_whitespace(),
        ));
        words.retain(|word| {
            if word.starts_with('-') {
                let name = word.split('=').next().unwrap_or(word);
                let changes_counts = self.is_exact && FLAGS_THAT_CHANGE_COUNTS.contains(&name);
                keep = !changes_counts && self.flags.iter().all(|own| own != name);
            }
            keep
        });
        words
    }

    fn json_file(&self) -> PathBuf {
        self.files.path().join("result.json")
    }

    /// The whole command line, for a test that starts it in its own way.
    pub fn words(&self) -> Vec<String> {
        let json = self.json_file().to_string_lossy().into_owned();
        let (start, end) = (owned(&[&*upager(), "run"]), owned(&["--json", &json, "--"]));
        [&self.wrapper, &start, &self.flags, &self.extra_flags(), &end, &self.command]
            .map(Vec::as_slice)
            .concat()
    }

    /// Starts it. Hand the child back to [`Run::finish`].
    pub fn start(&self) -> Running {
        Running::start_reading(command_of(&self.words()), self.input.clone()).timeout(self.seconds)
    }

    /// The first entry of the JSON; null if none was written.
    pub fn result(&self) -> Value {
        let Ok(json) = fs::read(self.json_file()) else { return Value::Null };
        serde_json::from_slice::<Value>(&json).expect("the result is JSON")["results"][0].take()
    }

    /// Waits for the end of what [`Run::start`] started.
    #[track_caller]
    pub fn finish(&self, running: Running) -> Outcome {
        Outcome { finished: running.finish(), result: self.result() }
    }

    /// Runs it to its end, whatever that is.
    #[track_caller]
    pub fn outcome(&self) -> Outcome {
        self.finish(self.start())
    }

    /// Runs it, and fails the test unless it exits with 0.
    #[track_caller]
    pub fn success(&self) -> Outcome {
        let outcome = self.outcome();
        outcome.succeeded();
        outcome
    }
}

/// A finished `upager run`.
pub struct Outcome {
    finished: Finished,
    /// The first entry of the JSON; null if none was written.
    pub result: Value,
}

impl Outcome {
    /// A whole number of the result, such as `faults`.
    #[track_caller]
    pub fn count(&self, field: &str) -> u64 {
        let Some(count) = self.result[field].as_u64() else {
            panic!("the result has no {field}: {}", self.finished)
        };
        count
    }
}

impl Deref for Outcome {
    type Target = Finished;

    fn deref(&self) -> &Finished {
        &self.finished
    }
}
