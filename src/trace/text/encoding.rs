//! Tells text from binary, and reads UTF-16, which Windows tools write.

use std::io::{self, BufReader, Read};

use crate::trace::error::Problem;
use crate::trace::source::{Bytes, Input};

type Unit = fn([u8; 2]) -> u16;

/// How to read a code unit, if the text is UTF-16.
fn utf16(head: &[u8]) -> Option<Unit> {
    let orders: [Unit; 2] = [u16::from_le_bytes, u16::from_be_bytes];
    orders.into_iter().find(|unit| {
        let mut units = head.chunks_exact(2).map(|pair| unit([pair[0], pair[1]])).peekable();
        match units.peek() {
            Some(0xfeff) => units.all(|unit| unit != 0),
            Some(_) => units.all(|unit| matches!(unit, 0x09..=0x0d | 0x20..=0xff)),
            None => false,
        }
    })
}

/// Text with a stray control character is still text, so that the error can name its line.
pub(in crate::trace) fn is_text(head: &[u8]) -> bool {
    let controls = head.iter().filter(|byte| matches!(byte, 0..=8 | 0x0e..=0x1f)).count();
    controls <= 1 + head.len() / 50 || utf16(head).is_some()
}

pub(in crate::trace) fn as_utf8(input: Input) -> Result<Input, Problem> {
    let Some(unit) = utf16(&input.head) else { return Ok(input) };
    input.through(|bytes| Box::new(Utf16 { bytes: BufReader::new(bytes), unit, rest: Vec::new() }))
}

struct Utf16 {
    bytes: BufReader<Bytes>,
    unit: Unit,
    /// What is left to give of the last character, backwards.
    rest: Vec<u8>,
}

impl Utf16 {
    fn next_unit(&mut self) -> io::Result<Option<u16>> {
        let mut pair = self.bytes.by_ref().bytes();
        match (pair.next().transpose()?, pair.next().transpose()?) {
            (None, _) => Ok(None),
            (Some(first), Some(second)) => Ok(Some((self.unit)([first, second]))),
            (Some(_), None) => Err(io::Error::other("it is truncated within a UTF-16 character")),
        }
    }

    fn next_char(&mut self) -> io::Result<Option<char>> {
        let Some(first) = self.next_unit()? else { return Ok(None) };
        let second = if (0xd800..0xdc00).contains(&first) { self.next_unit()? } else { None };
        let decoded = char::decode_utf16([first].into_iter().chain(second)).next();
        decoded.transpose().map_err(|_| io::Error::other("it is not valid UTF-16"))
    }
}

impl Read for Utf16 {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        for (length, slot) in buffer.iter_mut().enumerate() {
            if self.rest.is_empty()
                && let Some(next) = self.next_char()?
            {
                self.rest.extend(next.encode_utf8(&mut [0; 4]).bytes().rev());
            }
            let Some(byte) = self.rest.pop() else { return Ok(length) };
            *slot = byte;
        }
        Ok(buffer.len())
    }
}
