//! The flags that say where a reference string comes from.

use std::io::IsTerminal;
use std::path::{Path, PathBuf};

use super::output::tell;
use super::values;
use crate::cli::Usage;
use crate::report::text::printable;
use crate::trace::{About, Format, Options, Source};

#[derive(clap::Args)]
pub(crate) struct InputFlags {
    /// Traces, plain or compressed with gzip, zstd or xz; - is standard input
    #[arg(value_name = "TRACE")]
    traces: Vec<PathBuf>,
    /// A typed reference string; 3:w writes page 3
    #[arg(long, value_name = "STRING", allow_hyphen_values = true, help_heading = "Input")]
    refs: Option<String>,
    /// The traces' format [default: detected from the content]
    #[arg(long, value_name = "NAME", ignore_case = true, help_heading = "Input")]
    trace_format: Option<Format>,
    /// The size of a page; with it, ids are addresses too [default: 4K]
    #[arg(long, value_name = "SIZE", value_parser = page_size, help_heading = "Input")]
    page_size: Option<u64>,
    /// The column of a CSV that holds the pages: its name, or its number from 1
    #[arg(long, value_name = "NAME", help_heading = "Input")]
    column: Option<String>,
    /// The column with each row's size in bytes; a row is then a reference to each of its pages
    #[arg(long, value_name = "NAME", help_heading = "Input")]
    size_column: Option<String>,
    /// The pages' column counts blocks of this size, such as 512
    #[arg(long, value_name = "SIZE", value_parser = block_size, help_heading = "Input")]
    block_size: Option<u64>,
    /// Rows that differ in these columns, such as a process or a volume, share no page
    #[arg(long, value_name = "NAME", value_delimiter = ',', help_heading = "Input")]
    space_column: Vec<String>,
}

fn block_size(text: &str) -> Result<u64, String> {
    page_size(text).map_err(|why| why.replace("a page", "a block"))
}

fn page_size(text: &str) -> Result<u64, String> {
    Some(values::bytes(text)?).filter(|&size| size > 0).ok_or("a page has at least 1 byte".into())
}

impl InputFlags {
    /// Whether neither a trace nor `--refs` was given.
    pub fn is_empty(&self) -> bool {
        self.traces.is_empty() && self.refs.is_none()
    }

    /// The size of a page in bytes, for `--memory`.
    pub fn page_size(&self) -> u64 {
        self.options().bytes_per_page()
    }

    /// At least one source: the typed string, then the traces; with neither, a piped input.
    pub fn sources(&self) -> anyhow::Result<Vec<Source>> {
        let stdin = Path::new("-");
        if self.is_empty() {
            if std::io::stdin().is_terminal() {
                let remedy = "name a trace, or type a string like --refs '7 0 1 2 0 3'";
                return Err(Usage(remedy.into()).into());
            }
            return Ok(vec![Source::file(stdin, self.options())]);
        }
        if self.traces.iter().filter(|path| *path == stdin).count() > 1 {
            return Err(Usage("standard input (-) can be read only once".into()).into());
        }
        // A misspelt name is told before hours go into the traces in front of it.
        for path in self.traces.iter().filter(|path| *path != stdin) {
            path.metadata().map_err(|error| anyhow::anyhow!("{}: {error}", path.display()))?;
        }
        let typed = self.refs.iter().map(|text| Source::typed(text, self.options()));
        Ok(typed.chain(self.traces.iter().map(|path| Source::file(path, self.options()))).collect())
    }

    fn options(&self) -> Options {
        Options {
            format: self.trace_format,
            page_size: self.page_size,
            column: self.column.clone(),
            size_column: self.size_column.clone(),
            block_size: self.block_size,
            space_columns: self.space_column.clone(),
            ..Options::default()
        }
    }
}

/// Tells the user what was skipped or guessed in a trace that has been read to its end.
pub(crate) fn tell_warnings(about: &About) {
    for warning in &about.warnings {
        tell(&format!("upager: warning: {}\n", printable(warning)));
    }
}
