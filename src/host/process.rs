//! The surroundings of a process.

use std::ffi::OsString;
use std::io::{self, IsTerminal, Write};
use std::path::Path;

use indicatif::{ProgressBar, ProgressStyle};

use crate::model::trace::{Options, Source};

/// The first is the program's name.
pub(crate) fn arguments() -> Vec<OsString> {
    std::env::args_os().collect()
}

pub(crate) fn stdout() -> impl Write {
    io::stdout().lock()
}

pub(crate) fn stderr() -> impl Write {
    io::stderr()
}

/// A misspelt name is reported now, and not after hours of work on the traces before it.
pub(crate) fn trace(path: &Path, options: Options) -> io::Result<Source> {
    if path != Path::new("-") {
        path.metadata()?;
    }
    Ok(Source::file(path, options))
}

pub(crate) fn width() -> usize {
    let size = io::stdout().is_terminal().then(ratatui::crossterm::terminal::size);
    let size = size.and_then(Result::ok).filter(|size| size.0 > 0);
    size.map_or(super::USUAL_WIDTH, |(columns, _)| columns.into())
}

/// Counts simulated references. It draws only on a terminal.
pub(crate) struct Spinner(ProgressBar);

impl Spinner {
    pub fn start() -> Self {
        let style =
            ProgressStyle::with_template("{spinner} {human_pos} references simulated, {elapsed}");
        Self(ProgressBar::new_spinner().with_style(style.expect("the template is valid")))
    }

    pub fn add(&self, references: u64) {
        self.0.inc(references);
    }

    pub fn clear(&self) {
        self.0.finish_and_clear();
    }
}
