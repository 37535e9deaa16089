//! What can be wrong with a trace, and where.

use std::{fmt, io};

/// A trace that cannot be read. The message names the file, the place and the cause.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct TraceError(String);

/// Something to say about a trace, by code that does not know the trace's name.
#[derive(Debug)]
pub(super) struct Problem {
    line: Option<u64>,
    cause: String,
}

impl Problem {
    pub fn new(cause: impl Into<String>) -> Self {
        Self { line: None, cause: cause.into() }
    }

    pub fn at(line: u64, cause: impl Into<String>) -> Self {
        Self { line: Some(line), cause: cause.into() }
    }

    /// Places the error on `line`, unless it names another.
    pub fn or_at(self, line: u64) -> Self {
        Self { line: self.line.or(Some(line)), ..self }
    }

    pub fn in_file(self, name: &str) -> TraceError {
        TraceError(match self.line {
            Some(line) => format!("{name}, line {line}: {}", self.cause),
            None => format!("{name}: {}", self.cause),
        })
    }
}

impl From<String> for Problem {
    fn from(cause: String) -> Self {
        Self::new(cause)
    }
}

impl From<io::Error> for Problem {
    fn from(error: io::Error) -> Self {
        Self::new(error.to_string())
    }
}

/// The start of a piece of the user's text, in quotes.
pub(super) struct Quoted<'a>(pub &'a str);

impl fmt::Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = self.0.trim();
        match text.char_indices().nth(48) {
            Some((cut, _)) => write!(f, "\"{}…\"", &text[..cut]),
            None => write!(f, "\"{text}\""),
        }
    }
}
