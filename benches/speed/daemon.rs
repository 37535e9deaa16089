//! How long one job's trouble holds up another in a daemon.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::time::Duration;
use std::{fs, thread};

use anyhow::Context;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::cases::Case;
use crate::probe::{Bench, Probe, WORKLOADS};

pub fn cases(bench: &Bench) -> Vec<Case<'_>> {
    let stall = |label, stops| Probe::new(label, move || longest_stall(bench, stops));
    let subject = stall("a job's longest stall beside one whose agent is stopped", true);
    let case = Case::new("stopped-agent", subject, stall("beside one that runs", false));
    vec![case.difference_in("ms").at_most(500.0)]
}

/// It is killed when this is dropped.
struct Started(Child);

impl Started {
    fn new(flags: &str, socket: &str, command: &[&str]) -> anyhow::Result<Self> {
        let mut upager = Command::new(env!("CARGO_BIN_EXE_upager"));
        upager.args(flags.split(' ')).args(["--socket", socket]).args(command);
        Ok(Self(upager.stdout(Stdio::null()).stderr(Stdio::piped()).spawn()?))
    }
}

impl Drop for Started {
    fn drop(&mut self) {
        _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

fn longest_stall(bench: &Bench, stops_agent: bool) -> anyhow::Result<f64> {
    let directory = tempfile::tempdir()?;
    let socket = directory.path().join("socket").to_string_lossy().into_owned();
    let mut daemon = Started::new("daemon --frames 256 --policy fifo", &socket, &[])?;
    let mut log = BufReader::new(daemon.0.stderr.take().context("no log")?).lines();
    log.find(|line| line.as_ref().is_ok_and(|line| line.contains("listening")));
    let for_ever = [WORKLOADS, "loop", "--pages", "1000", "--passes", "1000000"];
    let troubled = Started::new("run", &socket, &for_ever)?;
    thread::scope(|scope| {
        let stopper = scope.spawn(|| {
            thread::sleep(Duration::from_millis(300));
            let agent = agent_under(&troubled.0.id().to_string()).context("it has no agent")?;
            // Its tracer would let it go on.
            let tasks = [Pid::from_raw(troubled.0.id() as i32), agent];
            let signal = stops_agent.then_some(Signal::SIGSTOP);
            anyhow::Ok(tasks.into_iter().try_for_each(|task| kill(task, signal))?)
        });
        bench.paged(&format!("--socket {socket} --duration 3s"), &for_ever)?;
        stopper.join().expect("it does not panic")
    })?;
    let json: serde_json::Value = serde_json::from_slice(&fs::read(bench.path("result.json"))?)?;
    Ok(json["results"][0]["fault_latency_us"]["max"].as_f64().context("no latency")? / 1e3)
}

fn agent_under(process: &str) -> Option<Pid> {
    if fs::read_to_string(format!("/proc/{process}/comm")).ok()? == "upager-agent\n" {
        return process.parse().ok().map(Pid::from_raw);
    }
    let children = fs::read_to_string(format!("/proc/{process}/task/{process}/children")).ok()?;
    children.split_whitespace().find_map(agent_under)
}
