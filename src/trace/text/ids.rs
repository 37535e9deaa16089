//! Plain ids, as programs write them and as people type them.

use super::tokens::{access, hex, is_digits, is_prose, parse_id, tokens, without_0x};
use super::{Grammar, Line};
use crate::page::Access;
use crate::trace::error::{Problem, Quoted};
use crate::trace::numbering::Id;
use crate::trace::reader::Sink;
use crate::trace::{Format, Options};

/// What follows a caption such as `Reference string:` or `refs =`, if that is a list of pages.
pub(super) fn after_caption(line: &str) -> Option<&str> {
    let (caption, rest) = line.split_once([':', '='])?;
    let is_apart = rest.starts_with([' ', '\t', '[', '(', '{']) || caption.contains(' ');
    let is_caption =
        caption.trim_start().starts_with(char::is_alphabetic) && !caption.contains(',');
    let is_list = tokens(rest).count() > 2
        && tokens(rest).all(|token| !is_prose(token) && parse_id(token).is_ok())
        && tokens(rest).next().and_then(access).is_none();
    (is_apart && is_caption && is_list).then_some(rest)
}

/// Where a separate `R` or `W` stands.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Marks {
    None,
    AfterPage,
    BeforePage,
}

impl Marks {
    fn of(body: &[Line]) -> Self {
        let all: Vec<&str> = body.iter().flat_map(|line| tokens(&line.text)).collect();
        let is_column = body.len() > 1 && all.len() <= 2 * body.len();
        let fits = |page: usize| {
            let is_pair = |pair: &&[&str]| {
                let is_page = is_column || pair[page].contains(|c: char| c.is_ascii_digit());
                is_page && access(pair[page]).is_none() && access(pair[1 - page]).is_some()
            };
            all.chunks_exact(2).filter(is_pair).count() * 4 > all.len()
        };
        if fits(0) {
            Self::AfterPage
        } else if fits(1) {
            Self::BeforePage
        } else {
            Self::None
        }
    }
}

pub(super) struct Ids {
    marks: Marks,
    page_size: Option<u64>,
    /// Every word is a page, however it looks.
    is_literal: bool,
    is_mostly_numbers: bool,
    warns_of_word: bool,
    warns_of_checkpoint: bool,
    first_line: u64,
}

impl Ids {
    pub fn new(body: &[Line], options: &Options, sink: &mut Sink) -> Self {
        let is_literal = options.format == Some(Format::Words);
        let marks = if is_literal { Marks::None } else { Marks::of(body) };
        let pages = body.iter().flat_map(|line| tokens(&line.text));
        let pages = pages.filter(|token| marks == Marks::None || access(token).is_none());
        let all = pages.clone().count();
        let numbers = pages.clone().filter(|token| is_digits(split_access(token).0)).count();
        let first_line = body.first().map_or(0, |line| line.number);
        let is_address = |token: &str| {
            token.len() >= 8 && hex(token).is_some()
                || without_0x(token).is_some_and(|d| d.len() > 3)
        };
        let doubt = if options.format.is_some() || options.page_size.is_some() {
            None
        } else if numbers < all && pages.clone().all(is_address) {
            Some("each value is taken for a page; if they are addresses, add --trace-format hex")
        } else {
            (all == 1 && pages.clone().all(|token| token.len() > 3))
                .then_some("this is one reference; put spaces or commas between pages")
        };
        doubt.into_iter().for_each(|doubt| sink.warn(Problem::at(first_line, doubt)));
        Self {
            marks,
            page_size: options.page_size,
            is_literal,
            is_mostly_numbers: numbers * 2 >= all,
            warns_of_word: !is_literal && numbers * 10 >= all * 9,
            warns_of_checkpoint: options.format != Some(Format::Lirs),
            first_line,
        }
    }

    fn id<'a>(&mut self, number: u64, token: &'a str, sink: &mut Sink) -> Result<Id<'a>, String> {
        let id =
            parse_id(token).or_else(|why| self.is_literal.then_some(Id::Word(token)).ok_or(why))?;
        let word = Quoted(token);
        let or_literal = "or add --trace-format words if it is a page";
        match (id, self.page_size) {
            (Id::Number(address), Some(size)) => return Ok(Id::Number(address / size)),
            (Id::Word(_), Some(_)) => {
                return Err(format!(
                    "--page-size needs numbers, and {word} is none; for hex addresses add \
                     --trace-format hex"
                ));
            }
            (Id::Number(_), None) => return Ok(id),
            (Id::Word(_), None) if self.is_literal => return Ok(id),
            (Id::Word(_), None) => {}
        }
        let digits = token.trim_end_matches(['r', 'R', 'w', 'W']);
        let has_bad_mark = token.split_once(':').is_some_and(|(page, how)| {
            is_digits(page) && !how.contains(|c: char| c.is_ascii_digit()) || how.is_empty()
        });
        if has_bad_mark || is_digits(digits) && digits.len() + 1 == token.len() {
            return Err(format!("{word} is ambiguous; mark a write like `3:w`, {or_literal}"));
        }
        if self.is_mostly_numbers && (is_prose(token) || access(token).is_some()) {
            return Err(format!(
                "{word} stands among numbers; put # before a remark, {or_literal}"
            ));
        }
        if std::mem::take(&mut self.warns_of_word) {
            sink.warn(Problem::at(number, format!("{word} is no number, and is taken for a page")));
        }
        Ok(id)
    }
}

/// `3:w` is a write of page 3.
fn split_access(token: &str) -> (&str, Access) {
    let marked = token.rsplit_once(':').and_then(|(page, how)| Some((page, access(how)?)));
    marked.unwrap_or((token, Access::Read))
}

impl Grammar for Ids {
    fn read(&mut self, number: u64, mut line: &str, sink: &mut Sink) -> Result<(), String> {
        if line.trim() == "*" && !self.is_literal {
            if std::mem::take(&mut self.warns_of_checkpoint) {
                sink.warn(Problem::at(
                    number,
                    "lines of `*` are LIRS checkpoints, and are skipped",
                ));
            }
            return Ok(());
        }
        if number == self.first_line && !self.is_literal {
            line = after_caption(line).unwrap_or(line);
        }
        let mut rest = tokens(line);
        while let Some(token) = rest.next() {
            let marked = match self.marks {
                Marks::None => Some(split_access(token)),
                Marks::AfterPage => rest.next().and_then(access).map(|how| (token, how)),
                Marks::BeforePage => rest.next().zip(access(token)),
            };
            let (page, how) = marked.ok_or_else(|| {
                format!("{} lacks the R or W that the other pages have", Quoted(token))
            })?;
            let id = self.id(number, page, sink)?;
            sink.pages.push(id, how);
        }
        Ok(())
    }

    fn takes_bare_numbers(&self) -> bool {
        self.marks == Marks::None && self.page_size.is_none()
    }
}
