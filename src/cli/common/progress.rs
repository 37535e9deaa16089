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
const LONGEST_PAUSE: Duration = Duration::from_secs(30);

pub(crate) struct ProgressLine {
    manner: Manner,
    label: String,
    started: Instant,
    /// The time and the faults at the last update.
    last: (Instant, u64),
}

enum Manner {
    Hidden,
    /// One line that is redrawn.
    InPlace(ProgressBar),
    /// A new line now and then, since redrawing would write over the program's own output.
    Appended {
        due: Duration,
    },
}

impl ProgressLine {
    /// `shares_terminal` says that the program's output goes to the terminal too.
    pub fn new(label: &str, shares_terminal: bool) -> Self {
        let style = ProgressStyle::with_template("{wide_msg}").expect("the template is valid");
        let manner = match (std::io::stderr().is_terminal(), shares_terminal) {
            (false, _) => Manner::Hidden,
            (true, true) => Manner::Appended { due: AFTER },
            (true, false) => Manner::InPlace(
                ProgressBar::with_draw_target(None, ProgressDrawTarget::stderr()).with_style(style),
            ),
        };
        Self { manner, label: printable(label), started: Instant::now(), last: (Instant::now(), 0) }
    }

    pub fn hidden_if(mut self, is_quiet: bool) -> Self {
        if is_quiet {
            self.clear();
        }
        self
    }

    pub fn show(&mut self, progress: Progress) {
        let (faults, held) = match progress {
            Progress::Running { faults, held } => (faults, held),
            Progress::Lingering(processes) => {
                self.clear();
                return tell(&format!(
                    "upager: the command has ended; waiting for {processes} background process(es) that it left. Ctrl-C kills them.\n"
                ));
            }
        };
        let (then, before) = std::mem::replace(&mut self.last, (Instant::now(), faults));
        let (elapsed, rate) = (
            self.started.elapsed(),
            faults.saturating_sub(before) as f64 / then.elapsed().as_secs_f64(),
        );
        let (seconds, resident) = (elapsed.as_secs(), size(held * PAGE_SIZE as u64));
        let line = || {
            format!(
                "{}: {seconds} s, {} faults, {} a second, {resident} resident",
                self.label,
                grouped(faults),
                grouped(rate as u64)
            )
        };
        match &mut self.manner {
            Manner::InPlace(bar) if elapsed >= AFTER && owns_terminal() => bar.set_message(line()),
            Manner::Appended { due } if elapsed >= *due && faults > before && owns_terminal() => {
                *due = elapsed + elapsed.min(LONGEST_PAUSE);
                tell(&(line() + "\n"));
            }
            _ => {}
        }
    }

    fn clear(&mut self) {
        if let Manner::InPlace(bar) = std::mem::replace(&mut self.manner, Manner::Hidden) {
            bar.finish_and_clear();
        }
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
