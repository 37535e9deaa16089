//! Keeps the user informed while a trace is read and studied, and hears Ctrl-C.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError};
use nix::sys::signal::Signal;

use super::ProgressLine;
use crate::linux::sys::signals::Signals;
use crate::model::lock;

const SLOW_AFTER: Duration = Duration::from_secs(3);
const PERIOD: Duration = Duration::from_millis(100);

struct State {
    doing: String,
    must_stop: bool,
}

/// Long work reports to this from any thread, and learns whether the user wants it to stop.
pub(crate) struct Interruptible(Mutex<State>);

impl Interruptible {
    /// Returns the result of `work`, and whether it was cut short. A second Ctrl-C ends upager.
    /// `advice` is given if it takes long.
    pub fn run<T>(advice: Option<&str>, work: impl FnOnce(&Self) -> T) -> (T, bool) {
        let this = Self(Mutex::new(State { doing: String::new(), must_stop: false }));
        let held = Signals::hold();
        let (working, end) = crossbeam_channel::bounded(0);
        std::thread::scope(|scope| {
            let watch = || Some(this.watch(&Signals::hold().ok()?, &end, advice));
            let watcher = std::thread::Builder::new().spawn_scoped(scope, watch).ok();
            // If no thread could be started to receive the signals, they keep their default action.
            let _held = held.ok().filter(|_| watcher.is_some());
            let result = work(&this);
            drop(working);
            (result, watcher.and_then(|watcher| watcher.join().ok()?).unwrap_or(false))
        })
    }

    /// Says what is being done, and returns whether to go on with it.
    pub fn go_on(&self, doing: impl FnOnce() -> String) -> bool {
        self.with(|state| {
            state.doing = doing();
            !state.must_stop
        })
    }

    fn with<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        change(&mut lock(&self.0))
    }

    fn watch(&self, signals: &Signals, end: &Receiver<()>, mut advice: Option<&str>) -> bool {
        let (mut line, started) = (ProgressLine::new("curve", false), Instant::now());
        while end.recv_timeout(PERIOD) == Err(RecvTimeoutError::Timeout) {
            match signals.wait(Some(Duration::ZERO)).map(|received| received.signal) {
                Some(Signal::SIGINT)
                    if !self.with(|state| std::mem::replace(&mut state.must_stop, true)) =>
                {
                    line.interject("finishing with what there is so far; Ctrl-C again gives up");
                }
                None | Some(Signal::SIGCHLD | Signal::SIGCONT) => {}
                Some(signal) => _ = signals.suspend_self(signal),
            }
            if let Some(advice) = advice.take_if(|_| started.elapsed() >= SLOW_AFTER) {
                line.interject(advice);
            }
            let doing = self.with(|state| state.doing.clone());
            line.say(|| format!("{} s, {doing}", started.elapsed().as_secs()));
        }
        self.with(|state| state.must_stop)
    }
}
