//! The formats, and what a user can say about a trace.

use std::fmt;

use super::Preload;
use crate::page::PAGE_SIZE;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
pub(crate) enum Format {
    #[cfg_attr(feature = "cli", value(alias = "plain", alias = "txt"))]
    Ids,
    Words,
    Hex,
    #[cfg_attr(feature = "cli", value(alias = "valgrind"))]
    Lackey,
    Pin,
    #[cfg_attr(feature = "cli", value(alias = "din"))]
    Dinero,
    Lirs,
    #[cfg_attr(feature = "cli", value(alias = "lis"))]
    Arc,
    #[cfg_attr(
        feature = "cli",
        value(name = "oracle-general", alias = "oracleGeneral", alias = "oracle")
    )]
    OracleGeneral,
    #[cfg_attr(feature = "cli", value(alias = "tsv"))]
    Csv,
    Upager,
    Course,
    Champsim,
    Drmemtrace,
    Dramsim,
    Perf,
    Msr,
    Spc,
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::OracleGeneral => f.write_str("oracle-general"),
            _ => f.write_str(&format!("{self:?}").to_lowercase()),
        }
    }
}

/// Overrides for what is detected.
#[derive(Clone, Debug, Default)]
pub(crate) struct Options {
    pub format: Option<Format>,
    /// Never 0. If it is given, ids are addresses too.
    pub page_size: Option<u64>,
    /// A name in the header, or a number from 1.
    pub column: Option<String>,
    /// The column with each row's size in bytes.
    pub size_column: Option<String>,
    /// How many bytes the pages' column counts in. Never 0.
    pub block_size: Option<u64>,
    /// Rows that differ in these columns share no page.
    pub space_columns: Vec<String>,
    pub preload: Preload,
}

impl Options {
    pub fn bytes_per_page(&self) -> u64 {
        self.page_size.unwrap_or(PAGE_SIZE as u64)
    }

    /// A flag that was given, and that only a table can follow.
    pub(super) fn table_flag(&self) -> Option<&'static str> {
        let flags = [
            ("--column", self.column.is_some()),
            ("--size-column", self.size_column.is_some()),
            ("--block-size", self.block_size.is_some()),
            ("--space-column", !self.space_columns.is_empty()),
        ];
        flags.into_iter().find_map(|(flag, is_given)| is_given.then_some(flag))
    }

    /// Whether the flags say no more than that a course trace's third field is its process.
    pub(super) fn names_course_process(&self) -> bool {
        self.table_flag() == Some("--space-column") && self.space_columns == ["3"]
    }
}
