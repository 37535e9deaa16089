//! The cells of a row of CSV, parsed a line at a time so that errors can name their line.

use csv_core::{ReadFieldResult, Reader, ReaderBuilder, Terminator};

pub(super) struct Cells {
    parser: Reader,
    delimiter: u8,
    text: Vec<u8>,
    /// How much of `text` is filled.
    used: usize,
    ends: Vec<usize>,
    is_within_cell: bool,
}

impl Cells {
    pub fn new(delimiter: u8) -> Self {
        let parser =
            ReaderBuilder::new().delimiter(delimiter).terminator(Terminator::Any(b'\n')).build();
        Self {
            parser,
            delimiter,
            text: Vec::new(),
            used: 0,
            ends: Vec::new(),
            is_within_cell: false,
        }
    }

    /// Takes a line, and says whether it completes a row: not if it ends inside quotes.
    pub fn feed(&mut self, line: &str) -> bool {
        if !self.is_within_cell {
            self.used = 0;
            self.ends.clear();
        }
        self.text.resize(self.text.len().max(self.used + line.len() + 2), 0);
        let is_padding = |c| c == ' ' || c == '\t' && self.delimiter != b'\t';
        let mut rest = line.trim_end_matches(is_padding);
        loop {
            // People align their columns, and put a space before a quote.
            if !self.is_within_cell {
                rest = rest.trim_start_matches(is_padding);
            }
            let is_at_end = rest.is_empty();
            let input = if is_at_end { "\n" } else { rest }.as_bytes();
            let (result, read, written) =
                self.parser.read_field(input, &mut self.text[self.used..]);
            self.used += written;
            self.is_within_cell = !matches!(result, ReadFieldResult::Field { .. });
            if !self.is_within_cell {
                self.ends.push(self.used);
            }
            if is_at_end {
                return !self.is_within_cell;
            }
            rest = &rest[read..];
        }
    }

    pub fn len(&self) -> usize {
        self.ends.len()
    }

    pub fn bytes(&self) -> usize {
        self.used + self.ends.len()
    }

    /// Trimmed and unquoted.
    pub fn get(&self, index: usize) -> &str {
        let start = index.checked_sub(1).map_or(0, |before| self.ends[before]);
        let cell = self.text[start..self.ends[index]].trim_ascii();
        str::from_utf8(cell).expect("text is cut only at ASCII")
    }

    pub fn to_vec(&self) -> Vec<String> {
        (0..self.len()).map(|index| self.get(index).into()).collect()
    }
}
