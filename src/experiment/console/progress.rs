//! The line that shows, on a terminal, how a live run is going.

use std::io::IsTerminal;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

use super::tell;
use crate::experiment::supervisor::Progress;
use crate::machine::address::PAGE_SIZE;
use crate::result::text::{grouped, printable, size};

/// The line appears only after this long, so a short run shows none.
const AFTER: Duration = Duration::from_secs(1);
/// After this long, the user is told why an exact run is slow.
const SLOW_AFTER: Duration = Duration::from_secs(3);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);

pub(crate) struct ProgressLine {
    manner: Manner,
    label: String,
    started: Instant,
    /// The time and the faults at the last update.
    last: (Instant, u64),
    /// Whether every reference is a fault, and the user has yet to hear what that costs.
    pub is_slow: bool,
    /// Whether the counts are those of a sample, which mean nothing to the user.
    pub is_sampled: bool,
    /// Whether the program is watched from outside, so that only its memory is known.
    pub is_watched: bool,
    is_quiet: bool,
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
        let (label, started) = (printable(label), Instant::now());
        Self {
            manner,
            label,
            started,
            last: (started, 0),
            is_slow: false,
            is_sampled: false,
            is_watched: false,
            is_quiet: false,
        }
    }

    /// Shows nothing, for `--quiet`.
    pub fn hidden_if(mut self, is_quiet: bool) -> Self {
        self.is_quiet = is_quiet;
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
        let rate = faults.saturating_sub(before) as f64 / then.elapsed().as_secs_f64();
        if self.is_slow && !self.is_quiet && self.started.elapsed() >= SLOW_AFTER {
            self.is_slow = false;
            self.interject(
                "an exact count stops the program at every change of page, which can take thousands \
                 of times as long; `upager size --swap -- COMMAND` estimates it far sooner",
            );
        }
        let (seconds, resident) =
            (self.started.elapsed().as_secs(), size(held * *PAGE_SIZE as u64));
        let is_appended = matches!(self.manner, Manner::Appended { .. });
        match self.is_sampled || self.is_watched {
            true if self.is_watched && !is_appended => {
                self.say(|| format!("{resident} in use after {seconds} s"))
            }
            true if !is_appended => self.say(|| format!("watching for {seconds} s")),
            false if faults > before || !is_appended => self.say(|| {
                let (faults, rate) = (grouped(faults), grouped(rate as u64));
                format!("{seconds} s, {faults} faults, {rate} a second, {resident} resident")
            }),
            _ => {}
        }
    }

    /// Shows the text after the label, if that is due.
    pub fn say(&mut self, text: impl FnOnce() -> String) {
        let (elapsed, line) = (self.started.elapsed(), || format!("{}: {}", self.label, text()));
        match &mut self.manner {
            Manner::InPlace(bar) if elapsed >= AFTER && owns_terminal() => bar.set_message(line()),
            Manner::Appended { due } if elapsed >= *due && owns_terminal() => {
                *due = elapsed + elapsed.min(LONGEST_PAUSE);
                tell(&(line() + "\n"));
            }
            _ => {}
        }
    }

    /// A line that stays, on a terminal or not.
    pub fn interject(&self, text: &str) {
        let tell = || tell(&format!("upager: {text}\n"));
        match &self.manner {
            Manner::InPlace(bar) => bar.suspend(tell),
            _ => tell(),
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

/// Whether upager is in the foreground, and no program has put the terminal into raw mode.
fn owns_terminal() -> bool {
    use nix::sys::termios::{LocalFlags, tcgetattr};
    let is_cooked = tcgetattr(std::io::stderr())
        .is_ok_and(|modes| modes.local_flags.contains(LocalFlags::ICANON | LocalFlags::ECHO));
    is_cooked && nix::unistd::tcgetpgrp(std::io::stderr()) == Ok(nix::unistd::getpgrp())
}
