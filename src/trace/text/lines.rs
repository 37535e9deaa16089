//! Lines of bounded length, whatever ends them, with typographic characters made plain.

use std::io::Read;

use crate::trace::MAX_LINE;
use crate::trace::error::Problem;
use crate::trace::source::Bytes;

const READ_SIZE: u64 = 64 << 10;

pub(in crate::trace) struct Lines {
    bytes: Bytes,
    buffer: Vec<u8>,
    /// Where the next line starts.
    start: usize,
    is_at_end: bool,
    number: u64,
    cleaned: String,
}

impl Lines {
    pub fn new(bytes: Bytes) -> Self {
        let (buffer, cleaned) = Default::default();
        Self { bytes, buffer, start: 0, is_at_end: false, number: 0, cleaned }
    }

    /// The number of the line that was read last.
    pub fn number(&self) -> u64 {
        self.number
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
        let is_plain = line.iter().all(|byte| matches!(byte, b' '..=b'~' | b'\t'));
        let cleaned = match str::from_utf8(line) {
            Ok(text) if is_plain => return Ok(Some((self.number, text))),
            Ok(text) => clean(text.chars()),
            // Latin-1 is near enough to any old code page to keep different words apart.
            Err(_) => clean(line.iter().copied().map(char::from)),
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
fn clean(line: impl Iterator<Item = char>) -> Result<String, char> {
    let plain = line.filter_map(|c| match c {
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
