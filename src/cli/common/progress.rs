//! The line that shows, on a terminal, how a live run is going.

use std::io::IsTerminal;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

use super::output::tell;
use crate::experiment::Progress;
use crate::page::PAGE_SIZE;
use crate::report::text::{grouped, printable, size};

/// A short run shows none.
const AFTER: Duration = Duration::from_secs(1);

pub(crate) struct ProgressLine {
    bar: Option<ProgressBar>,
    label: String,
    started: Instant,
    last: (Instant, u64),
}

impl ProgressLine {
    /// A program that `shares_terminal` would have its own output written over.
    pub fn new(label: &str, shares_terminal: bool) -> Self {
        let style = ProgressStyle::with_template("{wide_msg}").expect("the template is valid");
        let is_shown = std::io::stderr().is_terminal() && !shares_terminal;
        let bar = is_shown.then(|| {
            ProgressBar::with_draw_target(None, ProgressDrawTarget::stderr()).with_style(style)
        });
        Self { bar, label: printable(label), started: Instant::now(), last: (Instant::now(), 0) }
    }

    pub fn show(&mut self, progress: Progress) {
        match (progress, &self.bar) {
            (Progress::Lingering(processes), _) => {
                self.clear();
                tell(&format!(
                    "upager: the command has ended; waiting for {processes} background process(es) that it left. Ctrl-C kills them.\n"
                ));
            }
            (Progress::Running { faults, held }, Some(bar))
                if self.started.elapsed() >= AFTER && owns_terminal() =>
            {
                let (then, before) = std::mem::replace(&mut self.last, (Instant::now(), faults));
                let rate = faults.saturating_sub(before) as f64 / then.elapsed().as_secs_f64();
                bar.set_message(format!(
                    "{}: {} s, {} faults, {} a second, {} resident",
                    self.label,
                    self.started.elapsed().as_secs(),
                    grouped(faults),
                    grouped(rate as u64),
                    size(held * PAGE_SIZE as u64)
                ));
            }
            (Progress::Running { faults, .. }, _) => self.last = (Instant::now(), faults),
        }
    }

    fn clear(&mut self) {
        self.bar.take().inspect(|bar| bar.finish_and_clear());
    }
}

impl Drop for ProgressLine {
    fn drop(&mut self) {
        self.clear();
    }
}

/// Not in the background, and no program has put the terminal into raw mode.
fn owns_terminal() -> bool {
    use nix::sys::termios::{LocalFlags, tcgetattr};
    let is_cooked = tcgetattr(std::io::stderr())
        .is_ok_and(|modes| modes.local_flags.contains(LocalFlags::ICANON | LocalFlags::ECHO));
    is_cooked && nix::unistd::tcgetpgrp(std::io::stderr()) == Ok(nix::unistd::getpgrp())
}
