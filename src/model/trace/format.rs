//! The formats, and what a user can say about a trace.

use std::fmt;

use super::Preload;
use crate::model::page::USUAL_PAGE_SIZE;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
pub enum Format {
    Ids,
    Words,
    Hex,
    Lackey,
    Pin,
    Dinero,
    Lirs,
    Arc,
    OracleGeneral,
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

/// What a flag such as `--size-column` says.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Column<Name = String> {
    /// The flag was not given, so the file's own header or format decides.
    #[default]
    Usual,
    /// The flag says `none`, so any such column is ignored.
    Ignored,
    /// A column that is given by its name in the header, or by its number from 1.
    Named(Name),
}

impl<Name> Column<Name> {
    pub(super) fn name(&self) -> Option<&Name> {
        match self {
            Self::Named(name) => Some(name),
            Self::Usual | Self::Ignored => None,
        }
    }
}

impl From<&str> for Column {
    fn from(name: &str) -> Self {
        if name.eq_ignore_ascii_case("none") { Self::Ignored } else { Self::Named(name.into()) }
    }
}

impl From<Vec<String>> for Column<Vec<String>> {
    fn from(names: Vec<String>) -> Self {
        match &names[..] {
            [] => Self::Usual,
            [only] if Column::from(&**only) == Column::<String>::Ignored => Self::Ignored,
            _ => Self::Named(names),
        }
    }
}

/// Overrides for what is detected.
#[derive(Clone, Debug, Default)]
pub struct Options {
    pub format: Option<Format>,
    /// Never 0. If it is given, ids are addresses too.
    pub page_size: Option<u64>,
    /// A name in the header, or a number from 1.
    pub column: Option<String>,
    /// The column with each row's size.
    pub size_column: Column,
    /// How many bytes the sizes count in. Never 0.
    pub size_unit: Option<u64>,
    /// The column that tells writes from reads.
    pub write_column: Column,
    /// How many bytes the pages' column counts in. Never 0.
    pub block_size: Option<u64>,
    /// Rows that differ in these columns share no page.
    pub space_columns: Column<Vec<String>>,
    pub preload: Preload,
}

impl Options {
    pub fn bytes_per_page(&self) -> u64 {
        self.page_size.unwrap_or(USUAL_PAGE_SIZE as u64)
    }

    /// A flag that was given, and that only a table can follow.
    pub(super) fn table_flag(&self) -> Option<&'static str> {
        let flags = [
            ("--column", self.column.is_some()),
            ("--size-column", self.size_column.name().is_some()),
            ("--size-unit", self.size_unit.is_some()),
            ("--block-size", self.block_size.is_some()),
            ("--write-column", self.write_column != Column::Usual),
            ("--space-column", self.space_columns.name().is_some()),
        ];
        flags.into_iter().find_map(|(flag, is_given)| is_given.then_some(flag))
    }

    /// Whether the flags say no more than that a course trace's third field is its process.
    pub(super) fn names_course_process(&self) -> bool {
        self.table_flag() == Some("--space-column")
            && self.space_columns.name().is_some_and(|names| names == &["3"])
    }
}
