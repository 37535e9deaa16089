//! How the lines of one format are read.

use crate::model::trace::error::Problem;
use crate::model::trace::sink::Sink;

pub(super) trait Grammar: Send {
    /// Reads a line that is neither blank nor a comment. An error is on this line, unless it says.
    fn read(&mut self, number: u64, line: &str, sink: &mut Sink) -> Result<(), Problem>;

    /// Whether a line of digits is a read of that page, and nothing more.
    fn takes_bare_numbers(&self) -> bool {
        false
    }

    /// Whether the next line belongs to the last, even if it is blank or a comment.
    fn is_within_quotes(&self) -> bool {
        false
    }

    /// The text ends here. `unended` is its last line, if that has no line end.
    fn finish(&self, _unended: Option<(u64, &str)>) -> Result<(), Problem> {
        Ok(())
    }
}
