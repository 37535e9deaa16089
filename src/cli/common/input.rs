//! The flags that say where a reference string comes from.

use std::io::IsTerminal;
use std::path::{Path, PathBuf};

use anyhow::Context;

use super::values;
use crate::experiment::refuse;
use crate::host;
use crate::model::trace::{Column, Format, Options, Source};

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
    /// The size of a page; giving it also makes plain ids count as addresses [default: 4K]
    #[arg(long, value_name = "SIZE", value_parser = unit("a page"), help_heading = "Input")]
    page_size: Option<u64>,
    /// The column of a CSV that holds the pages: its name, or its number from 1
    #[arg(long, value_name = "NAME", help_heading = "Input")]
    column: Option<String>,
    /// The column with each row's size in bytes, so that a row touches all of its pages; or none
    #[arg(long, value_name = "NAME", help_heading = "Input")]
    size_column: Option<Column>,
    /// The unit of the size column, in bytes, such as 512 [default: 1]
    #[arg(long, value_name = "SIZE", value_parser = unit("a unit"), help_heading = "Input")]
    #[arg(requires = "size_column")]
    size_unit: Option<u64>,
    /// The page column holds block numbers, and a block has this size, such as 512
    #[arg(long, value_name = "SIZE", value_parser = unit("a block"), help_heading = "Input")]
    block_size: Option<u64>,
    /// The column that marks a write with W, 1 or a verb such as set; or none, if all rows read
    #[arg(long, value_name = "NAME", help_heading = "Input")]
    write_column: Option<Column>,
    /// Columns that name an address space, such as a process or a volume; none merges all spaces
    #[arg(long, value_name = "NAME", value_delimiter = ',', help_heading = "Input")]
    space_column: Vec<String>,
}

/// A parser for the size of `what`, which may not be 0.
fn unit(what: &'static str) -> impl Fn(&str) -> Result<u64, String> + Clone {
    move |text| match values::bytes(text)? {
        0 => Err(format!("{what} has at least 1 byte")),
        size => Ok(size),
    }
}

impl InputFlags {
    /// Whether neither a trace nor `--refs` was given.
    pub fn is_empty(&self) -> bool {
        self.traces.is_empty() && self.refs.is_none()
    }

    /// The size of a page in bytes, for `--memory`. A recorded run knows its own.
    pub fn page_size(&self) -> u64 {
        let recorded = || {
            let path = self.traces.first().filter(|path| path.is_file())?;
            Source::file(path, self.options()).open().ok()?.about().sampling.as_ref()?.page_size
        };
        self.page_size
            .or_else(recorded)
            .filter(|&size| size > 0)
            .unwrap_or(self.options().bytes_per_page())
    }

    /// At least one source: the typed string, then the traces; with neither, a piped input.
    pub fn sources(&self) -> anyhow::Result<Vec<Source>> {
        let stdin = Path::new("-");
        if self.is_empty() {
            if std::io::stdin().is_terminal() {
                refuse!("name a trace, or type a string like --refs '7 0 1 2 0 3'");
            }
            return Ok(vec![Source::file(stdin, self.options())]);
        }
        if self.traces.iter().filter(|path| *path == stdin).count() > 1 {
            refuse!("standard input (-) can be read only once");
        }
        let typed = self.refs.iter().map(|text| Ok(Source::typed(text, self.options())));
        let file = |path: &PathBuf| {
            host::trace(path, self.options()).with_context(|| path.display().to_string())
        };
        typed.chain(self.traces.iter().map(file)).collect()
    }

    fn options(&self) -> Options {
        Options {
            format: self.trace_format,
            page_size: self.page_size,
            column: self.column.clone(),
            size_column: self.size_column.clone().unwrap_or_default(),
            size_unit: self.size_unit,
            write_column: self.write_column.clone().unwrap_or_default(),
            block_size: self.block_size,
            space_columns: self.space_column.clone().into(),
            ..Options::default()
        }
    }
}
