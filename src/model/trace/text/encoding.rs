//! Tells text from binary data, and converts UTF-16, which Windows tools write, to UTF-8.

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::model::trace::error::Problem;
use crate::model::trace::input::Input;

/// UTF-16 starts with its mark, or else has a zero beside each letter.
fn utf16(head: &[u8]) -> Option<&'static Encoding> {
    let mut units = head.as_chunks().0.iter();
    let is_latin = |high, low| high == 0 && matches!(low, 0x09..=0x0d | 0x20..);
    match head {
        [0xff, 0xfe, ..] => units.all(|unit| *unit != [0, 0]).then_some(UTF_16LE),
        [0xfe, 0xff, ..] => units.all(|unit| *unit != [0, 0]).then_some(UTF_16BE),
        [_, 0, ..] => units.all(|&[low, high]| is_latin(high, low)).then_some(UTF_16LE),
        [0, _, ..] => units.all(|&[high, low]| is_latin(high, low)).then_some(UTF_16BE),
        _ => None,
    }
}

/// Text with a stray control character is still text, so that the error can name its line.
pub(in crate::model::trace) fn is_text(head: &[u8]) -> bool {
    let controls = head.iter().filter(|byte| matches!(byte, 0..=8 | 0x0e..=0x1f)).count();
    controls <= 1 + head.len() / 50 || utf16(head).is_some()
}

pub(in crate::model::trace) fn as_utf8(input: Input) -> Result<Input, Problem> {
    let encoding @ Some(_) = utf16(&input.head) else { return Ok(input) };
    input.through(|bytes| Box::new(DecodeReaderBytesBuilder::new().encoding(encoding).build(bytes)))
}
