//! Lines of bounded length, whatever ends them, with typographic characters made plain.

use std::io::Read;

use crate::model::trace::MAX_LINE;
use crate::model::trace::error::Problem;
use crate::model::trace::input::Bytes;

const READ_SIZE: u64 = 64 << 10;

/// One of the first lines, which is neither blank nor a comment.
pub(super) struct Line {
    pub number: u64,
    pub text: String,
    /// The last comment since the line before, with its number.
    pub comment: Option<(u64, String)>,
}

pub(in crate::model::trace) struct Lines {
    bytes: Bytes,
    buffer: Vec<u8>,
    /// Where the next line starts.
    start: usize,
    is_at_end: bool,
    number: u64,
    cleaned: String,
    unended: Option<String>,
}

impl Lines {
    pub fn new(bytes: Bytes) -> Self {
        let (buffer, cleaned) = Default::default();
        Self { bytes, buffer, start: 0, is_at_end: false, number: 0, cleaned, unended: None }
    }

    /// The number of the line that was read last.
    pub fn number(&self) -> u64 {
        self.number
    }

    /// The text's last line, once it was read, if nothing ends it.
    pub fn unended(&self) -> Option<&str> {
        self.unended.as_deref()
    }

    /// The next line, and its number from 1.
    pub fn next_line(&mut self) -> Result<Option<(u64, &str)>, Problem> {
        let length = self.measure_line()?;
        let rest = &self.buffer[self.start..];
        if rest.is_empty() {
            return Ok(None);
        }
        let ending = if rest[length..].starts_with(b"\r\n") { 2 } else { 1 };
        self.start = (self.start + length + ending).min(self.buffer.len());
        self.number += 1;
        let line = &rest[..length];
        if length == rest.len() {
            if line.ends_with("\u{fffd}".as_bytes()) {
                return Err(Problem::at(self.number, "it is truncated within a character"));
            }
            self.unended = Some(String::from_utf8_lossy(line).into_owned());
        }
        // A loop with no early exit is vectorised, and so checks many bytes at once.
        let is_plain =
            line.iter().fold(true, |all, byte| all & matches!(byte, b' '..=b'~' | b'\t'));
        let cleaned = match str::from_utf8(line) {
            Ok(text) if is_plain => return Ok(Some((self.number, text))),
            Ok(text) => clean(text),
            // Latin-1 is near enough to any old code page to keep different words apart.
            Err(_) => clean(&encoding_rs::mem::decode_latin1(line)),
        };
        self.cleaned = cleaned.map_err(|control| {
            let cause = format!("it holds the control character {control:?}; remove it");
            Problem::at(self.number, cause)
        })?;
        Ok(Some((self.number, &self.cleaned)))
    }

    /// The fast way through the commonest trace: takes the buffered lines that hold only digits.
    #[inline]
    pub fn take_bare_numbers(&mut self, mut take: impl FnMut(u64)) {
        const DIGITS_THAT_FIT: usize = 19;
        let mut rest = &self.buffer[self.start..];
        loop {
            let (mut number, mut digits) = (0u64, 0);
            while let Some(digit @ b'0'..=b'9') = rest.get(digits) {
                number = number.wrapping_mul(10).wrapping_add(u64::from(digit - b'0'));
                digits += 1;
            }
            rest = match (digits, &rest[digits..]) {
                (1..=DIGITS_THAT_FIT, [b'\n', rest @ ..] | [b'\r', b'\n', rest @ ..]) => rest,
                _ => break,
            };
            self.number += 1;
            take(number);
        }
        self.start = self.buffer.len() - rest.len();
    }

    /// Reads until the next line is buffered with its ending, and returns its length without.
    fn measure_line(&mut self) -> Result<usize, Problem> {
        let mut searched = 0;
        loop {
            let rest = &self.buffer[self.start..];
            let end = memchr::memchr2(b'\n', b'\r', &rest[searched..]).map(|at| searched + at);
            searched = end.unwrap_or(rest.len());
            if searched > MAX_LINE {
                let cause = format!("it is longer than {} MiB; break it up", MAX_LINE >> 20);
                return Err(Problem::at(self.number + 1, cause));
            }
            // A carriage return at the buffer's end may be half of an ending.
            if self.is_at_end || !matches!(rest[searched..], [] | [b'\r']) {
                return Ok(searched);
            }
            self.buffer.drain(..self.start);
            self.start = 0;
            let read = self.bytes.by_ref().take(READ_SIZE).read_to_end(&mut self.buffer);
            let read = read.map_err(|error| Problem::at(self.number + 1, error.to_string()))?;
            self.is_at_end = (read as u64) < READ_SIZE;
        }
    }
}

/// Replaces what word processors put in. An error is a control character.
fn clean(line: &str) -> Result<String, char> {
    let plain = line.chars().filter_map(|c| match c {
        '\u{feff}' | '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{1a}' => None,
        '\t' => Some(Ok(c)),
        '“' | '”' | '„' => Some(Ok('"')),
        '‘' | '’' => Some(Ok('\'')),
        '、' => Some(Ok(',')),
        '−' | '–' | '—' => Some(Ok('-')),
        '→' | '⟨' | '⟩' => Some(Ok(' ')),
        // The full-width forms of ASCII.
        '！'..='～' => char::from_u32(u32::from(c) - 0xfee0).map(Ok),
        _ if c.is_whitespace() => Some(Ok(' ')),
        _ if c.is_ascii_control() => Some(Err(c)),
        _ => Some(Ok(c)),
    });
    plain.collect()
}
