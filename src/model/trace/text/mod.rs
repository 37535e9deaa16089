//! The text formats: one way to split lines, and a grammar for each.

mod accesses;
mod cells;
mod columns;
mod detect;
mod doubts;
mod encoding;
mod fit;
mod grammar;
mod grid;
mod ids;
mod layout;
mod lines;
mod names;
mod table;
mod titles;
mod tokens;

use std::io::Cursor;

pub(super) use encoding::{as_utf8, is_text};
use grammar::Grammar;
use lines::Line;
pub(super) use lines::Lines;
pub(super) use tokens::{parse_id, split_access, tokens};

use super::Options;
use super::error::Problem;
use super::input::Input;
use super::sink::{Decoder, Sink};
use crate::model::page::Access;

/// How many lines a format is detected from.
const SAMPLE_LINES: usize = 1000;

pub(super) fn decoder(
    input: Input,
    options: &Options,
    sink: &mut Sink,
) -> Result<Box<dyn Decoder>, Problem> {
    let input = as_utf8(input)?;
    let sample = sample(&input)?;
    let (grammar, titles) = detect::detect(&sample, options, sink)?;
    let last_title = sample[..titles].last().map_or(0, |line| line.number);
    Ok(Box::new(Text { lines: Lines::new(input.bytes), grammar, last_title, has_ended: false }))
}

fn sample(input: &Input) -> Result<Vec<Line>, Problem> {
    let mut head = &input.head[..];
    if input.is_long() {
        // The head may end within a line, which is then dropped. Of a very long line, only the last
        // token is.
        let last = |ends: &[u8]| head.iter().rposition(|byte| ends.contains(byte));
        let end = last(b"\r\n").filter(|&end| end > head.len() / 2).or_else(|| last(b"\r\n\t ,;"));
        head = &head[..end.unwrap_or(head.len())];
    }
    let mut lines = Lines::new(Box::new(Cursor::new(head.to_vec())));
    let (mut sample, mut comment, mut is_within_quotes) = (Vec::new(), None, false);
    while sample.len() < SAMPLE_LINES
        && let Some((number, text)) = lines.next_line()?
    {
        let turns = text.matches('"').count() % 2 == 1;
        if !is_blank(text) || is_within_quotes && turns {
            is_within_quotes ^= turns;
            sample.push(Line { number, text: text.into(), comment: comment.take() });
        } else if text.contains('#') {
            comment = Some((number, text.replacen('#', "", 1)));
        }
    }
    Ok(sample)
}

/// A comment, or nothing but separators.
#[inline]
fn is_blank(line: &str) -> bool {
    let first = line.bytes().find(|&byte| byte != b' ');
    !first.is_some_and(|byte| byte.is_ascii_alphanumeric())
        && tokens(line).next().is_none()
        && (tokens::starts_comment(line.trim_start_matches([' ', '\t', '"']))
            || !line.contains(['#', '/'])
            || line.contains("# "))
}

struct Text {
    lines: Lines,
    grammar: Box<dyn Grammar>,
    /// The number of the last line before the data.
    last_title: u64,
    has_ended: bool,
}

impl Text {
    #[inline]
    fn read_line(&mut self, sink: &mut Sink) -> Result<(), Problem> {
        if self.lines.number() >= self.last_title && self.grammar.takes_bare_numbers() {
            self.lines.take_bare_numbers(|number| sink.pages.push_number(number, Access::Read));
        }
        let Some((number, line)) = self.lines.next_line()? else {
            self.has_ended = true;
            let unended = self.lines.unended().map(|line| (self.lines.number(), line));
            return self.grammar.finish(unended);
        };
        if number > self.last_title && (!is_blank(line) || self.grammar.is_within_quotes()) {
            self.grammar.read(number, line, sink).map_err(|problem| problem.or_at(number))?;
        }
        Ok(())
    }
}

impl Decoder for Text {
    fn decode(&mut self, sink: &mut Sink) -> Result<bool, Problem> {
        while !sink.pages.is_full() {
            if sink.runs.references() > 0 {
                sink.runs.expand_next(&mut sink.pages);
            } else if self.has_ended {
                return Ok(false);
            } else {
                self.read_line(sink)?;
                if sink.runs.references() > 0 {
                    while sink.runs.wants_more() && !self.has_ended {
                        self.read_line(sink)?;
                    }
                    sink.runs.check()?;
                }
            }
        }
        Ok(true)
    }
}
