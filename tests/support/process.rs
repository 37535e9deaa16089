//! Children that cannot hang a test, and what /proc says about them.

use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus};
use std::time::{Duration, Instant};
use std::{env, thread};

use nix::sys::signal::{Signal, kill, killpg};
use nix::unistd::Pid;
use tempfile::TempDir;

const DEFAULT_SECONDS: u64 = 60;

/// A time-out, stretched by `UPAGER_TEST_SLOWDOWN`.
pub fn patience(seconds: u64) -> Duration {
    let factor = env::var("UPAGER_TEST_SLOWDOWN")
        .map_or(1.0, |factor| factor.parse().expect("UPAGER_TEST_SLOWDOWN is a number"));
    Duration::from_secs(seconds).mul_f64(factor)
}

fn poll<T>(limit: Duration, mut probe: impl FnMut() -> Option<T>) -> Option<T> {
    let start = Instant::now();
    loop {
        let found = probe();
        if found.is_some() || start.elapsed() > limit {
            return found;
        }
        thread::sleep((start.elapsed() / 20).clamp(Duration::from_millis(1), patience(1) / 20));
    }
}

/// Polls until `probe` gives a value, and fails the test if that takes too long.
#[track_caller]
pub fn wait_until<T>(what: &str, probe: impl FnMut() -> Option<T>) -> T {
    poll(patience(DEFAULT_SECONDS), probe).unwrap_or_else(|| panic!("timed out until {what}"))
}

/// Any process.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Process(pub i32);

impl Process {
    /// The path of `/proc/PID/entry`.
    pub fn path(self, entry: &str) -> PathBuf {
        format!("/proc/{}/{entry}", self.0).into()
    }

    /// A line of `/proc/PID/status`, while the process exists.
    pub fn status(self, field: &str) -> Option<String> {
        let status = fs::read_to_string(self.path("status")).ok()?;
        let value = status.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':'));
        value.map(|value| value.trim().to_owned())
    }

    /// A zombie is not alive.
    pub fn is_alive(self) -> bool {
        self.status("State").is_some_and(|state| !state.starts_with(['Z', 'X']))
    }

    /// Its children, their children, and so on.
    pub fn descendants(self) -> Vec<Self> {
        let entries = fs::read_dir("/proc").expect("/proc is mounted").flatten();
        let all = entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok().map(Self));
        let parents: Vec<_> =
            all.filter_map(|it| Some((it, Self(it.status("PPid")?.parse().ok()?)))).collect();
        let (mut found, mut open) = (Vec::new(), vec![self]);
        while let Some(next) = open.pop() {
            for &(child, _) in parents.iter().filter(|(_, parent)| *parent == next) {
                found.push(child);
                open.push(child);
            }
        }
        found
    }

    /// The living descendants with this name.
    pub fn descendants_named(self, name: &str) -> Vec<Self> {
        let mut found = self.descendants();
        found.retain(|it| it.is_alive() && it.status("Name").is_some_and(|own| own == name));
        found
    }

    /// Its descriptors of files in `directory`, of which there must be one.
    pub fn files_in(self, directory: &Path) -> Vec<PathBuf> {
        let directory = directory.canonicalize().expect("the directory exists");
        let all = fs::read_dir(self.path("fd")).expect("the process exists").flatten();
        let found = Vec::from_iter(all.map(|it| it.path()).filter(|fd| {
            fs::read_link(fd).is_ok_and(|file| file.starts_with(&directory)) && fd.is_file()
        }));
        assert!(!found.is_empty(), "no file is open in {}", directory.display());
        found
    }

    /// Sends a signal.
    pub fn signal(self, signal: Signal) {
        kill(Pid::from_raw(self.0), signal).expect("the process exists");
    }

    /// Where each of its threads is, to explain a hang.
    fn describe(self) -> String {
        let threads = fs::read_dir(self.path("task")).into_iter().flatten().flatten();
        let lines = threads.map(|thread| {
            let read = |entry| fs::read_to_string(thread.path().join(entry)).unwrap_or_default();
            let stat: Vec<_> = read("stat").split(' ').take(3).map(str::to_owned).collect();
            format!("  {}: {} in {}\n", self.0, stat.join(" "), read("wchan"))
        });
        lines.collect()
    }
}

/// A child in a process group of its own, which is killed if it is dropped unfinished.
pub struct Running {
    child: Child,
    command: String,
    files: TempDir,
    limit: Duration,
}

impl Running {
    /// Starts `command` with no input, and with its output going to files.
    pub fn start(command: Command) -> Self {
        super::sys::heed_interrupts();
        Self::start_reading(command, "/dev/null".into())
    }

    /// The same, with standard input from a file.
    pub fn start_reading(mut command: Command, input: PathBuf) -> Self {
        let files = super::scratch();
        let create = |name| File::create(files.path().join(name)).expect("scratch is writable");
        command.stdin(File::open(input).expect("the input exists"));
        command.stdout(create("stdout")).stderr(create("stderr")).process_group(0);
        let child = command.spawn().unwrap_or_else(|error| panic!("{command:?}: {error}"));
        Self { child, command: format!("{command:?}"), files, limit: patience(DEFAULT_SECONDS) }
    }

    /// Replaces the time-out of a minute.
    pub fn timeout(mut self, seconds: u64) -> Self {
        self.limit = patience(seconds);
        self
    }

    /// The child.
    pub fn process(&self) -> Process {
        Process(self.child.id() as i32)
    }

    /// Signals the whole group, as a terminal does.
    pub fn signal_group(&self, signal: Signal) {
        killpg(Pid::from_raw(self.process().0), signal).expect("the group exists");
    }

    fn read(&self, name: &str) -> String {
        let bytes = fs::read(self.files.path().join(name)).expect("scratch is readable");
        String::from_utf8_lossy(&bytes).into_owned()
    }

    /// Waits until standard output or standard error holds `text`.
    #[track_caller]
    pub fn wait_for(&mut self, text: &str) {
        let seen = poll(self.limit, || {
            let has_ended = !self.process().is_alive();
            let seen = ["stdout", "stderr"].iter().any(|name| self.read(name).contains(text));
            (seen || has_ended).then_some(seen)
        });
        assert!(seen == Some(true), "{text:?} never came: {}", self.describe());
    }

    /// Waits for the end, and fails the test after the time-out.
    #[track_caller]
    pub fn finish(mut self) -> Finished {
        let status = poll(self.limit, || self.child.try_wait().expect("it is our child"));
        let Some(status) = status else { panic!("timed out: {}", self.describe()) };
        let stdout = fs::read(self.files.path().join("stdout")).expect("scratch is readable");
        Finished { command: self.command.clone(), status, stdout, stderr: self.read("stderr") }
    }

    fn describe(&self) -> String {
        let all = [self.process()].into_iter().chain(self.process().descendants());
        let threads: String = all.map(Process::describe).collect();
        format!("{}\n{threads}{}", self.command, self.read("stderr"))
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if matches!(self.child.try_wait(), Ok(None)) {
            // The test has failed or is done with the child, so errors add nothing.
            let _ = killpg(Pid::from_raw(self.process().0), Signal::SIGKILL);
            let _ = self.child.kill();
            let _ = self.child.wait();
        }
    }
}

/// What a child left behind.
pub struct Finished {
    command: String,
    /// How it ended.
    pub status: ExitStatus,
    /// Its standard output.
    pub stdout: Vec<u8>,
    /// Its standard error.
    pub stderr: String,
}

impl Finished {
    /// Standard output as text.
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.stdout).into_owned()
    }

    /// Fails the test unless the exit code is `code`.
    #[track_caller]
    pub fn exited_with(&self, code: i32) -> &Self {
        assert!(self.status.code() == Some(code), "expected exit code {code}: {self}");
        self
    }

    /// Fails the test unless the exit code is 0.
    #[track_caller]
    pub fn succeeded(&self) -> &Self {
        self.exited_with(0)
    }

    /// Fails the test unless standard error holds `text`, in any letter case.
    #[track_caller]
    pub fn said(&self, text: &str) -> &Self {
        let found = self.stderr.to_lowercase().contains(&text.to_lowercase());
        assert!(found, "expected {text:?} on standard error: {self}");
        self
    }
}

impl std::fmt::Display for Finished {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let start: String = self.text().chars().take(1000).collect();
        write!(out, "{}\n{}\n{start}\n{}", self.command, self.status, self.stderr)
    }
}
