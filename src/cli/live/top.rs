//! `upager top`.

use std::io::IsTerminal;
use std::os::fd::AsFd;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::Context;
use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use ratatui::DefaultTerminal;
use ratatui::crossterm::event::{self, Event, KeyCode, KeyModifiers};

use crate::cli::common::values;
use crate::experiment::refuse;
use crate::linux::daemon;
use crate::report::pool::Dashboard;

/// The longest that a signal waits to be seen.
const SIGNAL_DELAY: Duration = Duration::from_millis(200);
const PAGE_ROWS: isize = 10;

/// Watch a daemon's jobs, frames and fault rates, with graphs
#[derive(clap::Args)]
#[command(after_help = "Example:\n  upager top --socket /tmp/pool")]
pub(in crate::cli) struct Args {
    /// The daemon's socket
    #[arg(long, value_name = "PATH")]
    socket: PathBuf,
    /// How often to look
    #[arg(long, value_name = "TIME", default_value = "500ms", value_parser = refresh)]
    refresh: Duration,
}

fn refresh(text: &str) -> Result<Duration, String> {
    let period = Some(values::time(text)?).filter(|&period| period >= Duration::from_millis(50));
    period.ok_or_else(|| "the shortest period is 50ms".into())
}

pub(super) fn execute(args: Args) -> anyhow::Result<()> {
    let has_color = std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
    let dashboard = Dashboard::new(daemon::status(&args.socket)?, has_color);
    if !std::io::stdout().is_terminal() || !std::io::stdin().is_terminal() {
        refuse!("top needs a terminal; `upager status` prints the same once");
    }
    // These signals are blocked, since dying at once would leave the terminal in raw mode. After
    // SIGHUP there is no terminal to restore.
    let endings = SigSet::from_iter([Signal::SIGTERM, Signal::SIGINT]);
    endings.thread_block()?;
    let signals = SignalFd::with_flags(&endings, SfdFlags::SFD_NONBLOCK)?;
    let mut terminal = ratatui::try_init().context("cannot take over the terminal")?;
    let watched = watch(&args, &mut terminal, dashboard, &signals);
    let restored = ratatui::try_restore().and_then(|()| terminal.show_cursor());
    // Its destructor would try to restore the terminal again, and panic if it could not even print
    // the error.
    std::mem::forget(terminal);
    watched.and(restored.context("cannot restore the terminal"))
}

/// Returns whether the terminal is still there. crossterm would read a lost one for ever.
fn wait_for_input(most: Duration) -> bool {
    let input = std::io::stdin();
    let mut source = [PollFd::new(input.as_fd(), PollFlags::POLLIN)];
    // A resize interrupts the poll, and is drawn at once.
    _ = poll(&mut source, most.as_millis() as u16);
    source[0].revents().is_some_and(|events| (events - PollFlags::POLLIN).is_empty())
}

fn watch(
    args: &Args,
    terminal: &mut DefaultTerminal,
    mut dashboard: Dashboard,
    signals: &SignalFd,
) -> anyhow::Result<()> {
    let mut next_look = Instant::now() + args.refresh;
    while signals.read_signal()?.is_none() {
        terminal.draw(|frame| dashboard.draw(frame))?;
        if !wait_for_input(next_look.saturating_duration_since(Instant::now()).min(SIGNAL_DELAY)) {
            break;
        }
        while event::poll(Duration::from_millis(1))? {
            let Event::Key(key) = event::read()? else { continue };
            match key.code {
                KeyCode::Char('q' | 'Q') | KeyCode::Esc => return Ok(()),
                KeyCode::Char('c') if key.modifiers.contains(KeyModifiers::CONTROL) => {
                    return Ok(());
                }
                KeyCode::Up | KeyCode::Char('k') => dashboard.scroll(-1),
                KeyCode::Down | KeyCode::Char('j') => dashboard.scroll(1),
                KeyCode::PageUp => dashboard.scroll(-PAGE_ROWS),
                KeyCode::PageDown => dashboard.scroll(PAGE_ROWS),
                _ => {}
            }
        }
        if Instant::now() >= next_look {
            dashboard.update(daemon::status(&args.socket)?);
            next_look = Instant::now() + args.refresh;
        }
    }
    Ok(())
}
