//! The formats, and what a user can say about a trace.

use crate::page::PAGE_SIZE;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Format {
    #[value(alias = "plain", alias = "txt")]
    Ids,
    Words,
    Hex,
    #[value(alias = "valgrind")]
    Lackey,
    Pin,
    #[value(alias = "din")]
    Dinero,
    Lirs,
    #[value(alias = "lis")]
    Arc,
    #[value(name = "oracle-general", alias = "oracleGeneral", alias = "oracle")]
    OracleGeneral,
    #[value(alias = "tsv")]
    Csv,
    Upager,
}

/// Overrides for what is detected.
#[derive(Clone, Debug, Default)]
pub(crate) struct Options {
    pub format: Option<Format>,
    /// Never 0. If it is given, ids are addresses too.
    pub page_size: Option<u64>,
    /// A name in the header, or a number from 1.
    pub column: Option<String>,
}

impl Options {
    pub fn bytes_per_page(&self) -> u64 {
        self.page_size.unwrap_or(PAGE_SIZE as u64)
    }
}
