//! The text formats: one way to split lines, and a grammar for each.

mod addresses;
mod detect;
mod encoding;
mod grid;
mod ids;
mod lines;
mod table;
mod tokens;

use std::io::Cursor;

pub(super) use encoding::{as_utf8, is_text};
pub(super) use lines::Lines;
pub(super) use tokens::{parse_id, tokens};

use super::Options;
use super::error::Problem;
use super::reader::{Decoder, Sink};
use super::source::Input;
use crate::page::Access;

/// How many lines a format is detected from.
const SAMPLE_LINES: usize = 1000;

/// How the lines of one format are read.
trait Grammar: Send {
    /// Reads a line that is neither blank nor a comment. An error is its cause and remedy.
    fn read(&mut self, number: u64, line: &str, sink: &mut Sink) -> Result<(), String>;

    /// Whether a line of digits is a read of that page, and nothing more.
    fn takes_bare_numbers(&self) -> bool {
        false
    }

    /// An error if the text may not end here.
    fn finish(&mut self) -> Result<(), Problem> {
        Ok(())
    }
}

/// A line that is neither blank nor a comment.
struct Line {
    number: u64,
    text: String,
}

pub(super) fn decoder(
    input: Input,
    options: &Options,
    sink: &mut Sink,
) -> Result<Box<dyn Decoder>, Problem> {
    let input = as_utf8(input)?;
    let sample = sample(&input)?;
    let (grammar, titles) = detect::detect(&sample, options, sink)?;
    let last_title = sample[..titles].last().map_or(0, |line| line.number);
    Ok(Box::new(Text { lines: Lines::new(input.bytes), grammar, last_title }))
}

fn sample(input: &Input) -> Result<Vec<Line>, Problem> {
    let mut head = &input.head[..];
    if input.is_long() {
        // The cut spoils the last line; of a very long line, only its last token.
        let last = |ends: &[u8]| head.iter().rposition(|byte| ends.contains(byte));
        let end = last(b"\r\n").filter(|&end| end > head.len() / 2).or_else(|| last(b"\r\n\t ,;"));
        head = &head[..end.unwrap_or(head.len())];
    }
    let mut lines = Lines::new(Box::new(Cursor::new(head.to_vec())));
    let mut sample = Vec::new();
    while sample.len() < SAMPLE_LINES
        && let Some((number, text)) = lines.next_line()?
    {
        if !is_blank(text) {
            sample.push(Line { number, text: text.into() });
        }
    }
    Ok(sample)
}

/// A comment, or nothing but separators.
fn is_blank(line: &str) -> bool {
    tokens(line).next().is_none()
        && (tokens::starts_comment(line.trim_start_matches([' ', '\t', '"']))
            || !line.contains(['#', '/'])
            || line.contains("# "))
}

struct Text {
    lines: Lines,
    grammar: Box<dyn Grammar>,
    /// The number of the last line before the data.
    last_title: u64,
}

impl Decoder for Text {
    fn decode(&mut self, sink: &mut Sink) -> Result<bool, Problem> {
        while !sink.pages.is_full() {
            if self.lines.number() >= self.last_title && self.grammar.takes_bare_numbers() {
                self.lines.take_bare_numbers(|number| sink.pages.push_number(number, Access::Read));
            }
            let Some((number, line)) = self.lines.next_line()? else {
                return self.grammar.finish().map(|()| false);
            };
            if number > self.last_title && !is_blank(line) {
                self.grammar.read(number, line, sink).map_err(|why| Problem::at(number, why))?;
            }
        }
        Ok(true)
    }
}
