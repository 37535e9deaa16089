//! Plain ids, as programs write them and as people type them.

use super::doubts::page_or_mark;
use super::grammar::Grammar;
use super::lines::Line;
use super::titles::after_caption;
use super::tokens::{access, is_digits, is_prose, parse_id, split_access, tokens, without_0x};
use crate::model::trace::error::{Problem, Quoted};
use crate::model::trace::numbering::Id;
use crate::model::trace::sink::{Sink, Span};
use crate::model::trace::{Format, Options};

/// What many exercises end their string with.
const END: &str = "-1";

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
    has_addresses: bool,
    /// Every word is a page, however it looks.
    is_literal: bool,
    is_mostly_numbers: bool,
    /// Nine in ten pages are numbers, so that any word is more likely a slip than a page.
    is_nearly_all_numbers: bool,
    first_line: u64,
    /// The line of [`END`].
    end: Option<u64>,
}

impl Ids {
    pub fn new(body: &[Line], options: &Options, sink: &mut Sink) -> Self {
        let is_literal = options.format == Some(Format::Words);
        let mut ids = Self {
            marks: if is_literal { Marks::None } else { Marks::of(body) },
            has_addresses: options.page_size.is_some(),
            is_literal,
            is_mostly_numbers: false,
            is_nearly_all_numbers: false,
            first_line: body.first().map_or(0, |line| line.number),
            end: None,
        };
        let pages = ids.pages_of(body);
        let numbers = pages.iter().filter(|page| is_digits(page)).count();
        ids.is_mostly_numbers = numbers * 2 >= pages.len();
        ids.is_nearly_all_numbers = numbers * 10 >= pages.len() * 9;
        if let Some(page_size) = options.page_size {
            sink.take_addresses(page_size, pages.iter().any(|page| without_0x(page).is_some()));
        }
        ids
    }

    /// The words that will be pages, without their marks.
    pub fn pages_of<'a>(&self, body: &'a [Line]) -> Vec<&'a str> {
        let words = body.iter().flat_map(|line| tokens(self.string_of(line.number, &line.text)));
        let pages = words.filter(|word| self.marks == Marks::None || access(word).is_none());
        pages.filter(|word| *word != END).map(|word| split_access(word).0).collect()
    }

    fn string_of<'a>(&self, number: u64, line: &'a str) -> &'a str {
        let may_have_caption = number == self.first_line && !self.is_literal;
        may_have_caption.then(|| after_caption(line)).flatten().unwrap_or(line)
    }

    fn id<'a>(&self, token: &'a str) -> Result<Id<'a>, String> {
        let id =
            parse_id(token).or_else(|why| self.is_literal.then_some(Id::Word(token)).ok_or(why))?;
        let word = Quoted(token);
        match id {
            Id::Number(_) => return Ok(id),
            Id::Word(_) if self.has_addresses => {
                return Err(format!(
                    "--page-size needs numbers, and {word} is not one; for hex addresses add \
                     --trace-format hex"
                ));
            }
            Id::Word(_) if self.is_literal => return Ok(id),
            Id::Word(_) => {}
        }
        let digits = token.trim_end_matches(['r', 'R', 'w', 'W']);
        let has_bad_mark = token.split_once(':').is_some_and(|(page, how)| {
            is_digits(page) && !how.contains(|c: char| c.is_ascii_digit()) || how.is_empty()
        });
        let ends_in_mark = is_digits(digits) && digits.len() + 1 == token.len();
        if has_bad_mark || ends_in_mark {
            return Err(page_or_mark(token));
        }
        let is_remark = is_prose(token) || access(token).is_some();
        // A number that is too large for 64 bits is still a number.
        if self.is_nearly_all_numbers && !is_digits(token) || self.is_mostly_numbers && is_remark {
            return Err(format!(
                "{word} stands among numbers; correct it, put # before a remark, or add \
                 --trace-format words if it is a page"
            ));
        }
        Ok(id)
    }
}

impl Grammar for Ids {
    fn read(&mut self, number: u64, line: &str, sink: &mut Sink) -> Result<(), Problem> {
        if line.trim() == "*" && !self.is_literal {
            sink.about.format = Some(Format::Lirs);
            return Ok(());
        }
        let mut rest = tokens(self.string_of(number, line));
        while let Some(token) = rest.next() {
            if let Some(line) = self.end {
                let cause =
                    format!("\"{END}\" is not a page, and may only end the string; remove it");
                return Err(Problem::at(line, cause));
            }
            if token == END && !self.is_literal {
                self.end = Some(number);
                continue;
            }
            let marked = match self.marks {
                Marks::None => Some(split_access(token)),
                Marks::AfterPage => rest.next().and_then(access).map(|how| (token, how)),
                Marks::BeforePage => rest.next().zip(access(token)),
            };
            let (page, how) = marked.ok_or_else(|| {
                format!("{} lacks the R or W that the other pages have", Quoted(token))
            })?;
            match self.id(page)? {
                Id::Number(address) if self.has_addresses => {
                    sink.push(Span::at(address, how), None)?
                }
                id => sink.pages.push(id, how),
            }
        }
        Ok(())
    }

    fn takes_bare_numbers(&self) -> bool {
        self.marks == Marks::None && !self.has_addresses && self.end.is_none()
    }
}
