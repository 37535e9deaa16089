//! Any text can be read as a page for each word. These checks refuse one that shows signs of
//! being meant otherwise, and name the flags for both readings.

use rustc_hash::FxHashSet;

use super::lines::Line;
use super::tokens::{access, decimal, hex, is_address, is_digits, tokens, without_0x};
use crate::model::page::USUAL_PAGE_SIZE;
use crate::model::trace::error::{Problem, Quoted};
use crate::model::trace::{Format, Options};

/// A title that ends in several numbers may be a caption and the start of the string.
pub(super) fn check_titles(titles: &[Line]) -> Result<(), Problem> {
    let ends_in_pages = |line: &&Line| {
        let words = Vec::from_iter(tokens(&line.text));
        words.last_chunk::<2>().is_some_and(|last| last.iter().all(|word| is_digits(word)))
    };
    let Some(Line { number, text, .. }) = titles.iter().find(ends_in_pages) else { return Ok(()) };
    let remedy = "put # before a title, or remove the words before the pages";
    let cause = format!("{} could be a title, or the start of the string; {remedy}", Quoted(text));
    Err(Problem::at(*number, cause))
}

/// Checks the first `pages`, which are the words of `body` without separate marks.
pub(super) fn check_pages(body: &[Line], pages: &[&str], options: &Options) -> Result<(), Problem> {
    let Some(first) = body.first() else { return Ok(()) };
    if let Some(page) = marked_page(pages).filter(|_| options.format != Some(Format::Words)) {
        let line = body.iter().find(|line| tokens(&line.text).any(|word| word == page));
        return Err(Problem::at(line.unwrap_or(first).number, page_or_mark(page)));
    }
    let doubt = match pages {
        _ if options.format.is_some() => return Ok(()),
        _ if has_number_above_string(body) => {
            "could be a page, the number of frames or the string's length; put # before it to skip \
             it, or add --trace-format ids if it is a page"
        }
        _ if options.page_size.is_some() => return Ok(()),
        _ if pages.iter().all(|page| is_address(page)) && !pages.iter().all(|it| is_digits(it)) => {
            "could hold addresses or pages; add --trace-format hex or --page-size 4K for \
             addresses, or --trace-format ids for pages"
        }
        _ if has_words_beside_addresses(body, pages) => {
            "fits no format; add --column N --page-size 4K for a column of addresses, or \
             --trace-format ids if each word is a page"
        }
        _ if are_decimal_addresses(pages) => {
            "could hold addresses or pages; add --page-size 4K for addresses, or --trace-format \
             ids for pages"
        }
        [only] if only.len() > 3 => {
            "could be one page or several; put spaces or commas between pages, or add \
             --trace-format ids if it is one"
        }
        _ => return Ok(()),
    };
    Err(Problem::at(first.number, format!("{} {doubt}", Quoted(&first.text))))
}

pub(super) fn page_or_mark(word: &str) -> String {
    format!(
        "{} could be a page's name, or a page with a mark; mark a write like `3:w`, or add \
         --trace-format words if it is a name",
        Quoted(word)
    )
}

/// A page that seems to carry a mark of its access: `1*`, `W1` or `aw`.
fn marked_page<'a>(pages: &[&'a str]) -> Option<&'a str> {
    const MARKS: [char; 4] = ['r', 'R', 'w', 'W'];
    let is_starred = |page: &&str| page.contains('*') && is_digits(page.trim_matches('*'));
    let follows_mark = |page: &&str| page.strip_prefix(MARKS).is_some_and(is_digits);
    let is_letter = |page: &str| page.len() == 1 && page.starts_with(char::is_alphabetic);
    let is_marked_letter = |page: &&str| page.strip_suffix(MARKS).is_some_and(is_letter);
    let mut all = pages.iter().copied();
    if pages.iter().all(follows_mark) {
        all.next()
    } else if pages.iter().all(|page| is_letter(page) || is_marked_letter(page)) {
        all.find(is_marked_letter)
    } else {
        all.find(is_starred)
    }
}

/// Whether addresses stand among words, as in the log of a tool that upager does not know.
fn has_words_beside_addresses(body: &[Line], pages: &[&str]) -> bool {
    let is_hex = |word: &str| {
        without_0x(word).is_some() && hex(word).is_some()
            || word.len() >= 6
                && hex(word).is_some()
                && word.contains(|c: char| c.is_ascii_digit())
                && !is_digits(word)
    };
    let is_other = |word: &str| match body.len() {
        1 => hex(word).is_none(),
        _ => !is_hex(word) && !is_address(word),
    };
    let is_mixed = |line: &&Line| {
        tokens(&line.text).any(|word| is_hex(word) && word.len() >= 6)
            && tokens(&line.text).any(|word| is_other(word) && !word.contains(':'))
    };
    // A mark that stands apart from its page has been recognised as a mark already.
    let has_other_pages = pages.iter().any(|page| is_other(page));
    has_other_pages && body.iter().filter(is_mixed).count() * 3 >= body.len()
}

/// Large multiples of 4, nearly all different, in a few pages.
fn are_decimal_addresses(pages: &[&str]) -> bool {
    let as_address = |page: &&str| decimal(page).filter(|n| *n >= 1 << 14 && n.is_multiple_of(4));
    let Some(distinct) = pages.iter().map(as_address).collect::<Option<FxHashSet<u64>>>() else {
        return false;
    };
    let in_pages = FxHashSet::from_iter(distinct.iter().map(|n| n / USUAL_PAGE_SIZE as u64)).len();
    distinct.len() >= 8 && distinct.len() * 4 >= pages.len() * 3 && in_pages * 2 <= distinct.len()
}

/// One number above a string, as exercises give the number of frames or the string's length.
fn has_number_above_string(body: &[Line]) -> bool {
    let [first, wrapped @ .., last] = body else { return false };
    let width = |line: &Line| tokens(&line.text).count();
    let is_string =
        wrapped.iter().all(|line| width(line) > 2) && (width(last) > 2 || !wrapped.is_empty());
    is_string && width(first) == 1 && tokens(&first.text).all(is_digits)
}

/// Rows of one width may be a wrapped string, or a table that lacks its header.
pub(super) fn check_is_no_table(body: &[Line]) -> Result<(), Problem> {
    let is_grouped = |line: &Line| {
        let mut groups = line.text.trim().trim_matches('"').split([',', '\'', ' ']);
        groups.next().is_some_and(|first| is_digits(first) && first.len() <= 3)
            && groups.all(|group| is_digits(group) && group.len() == 3)
    };
    let rows: Vec<Vec<&str>> = body.iter().map(|line| tokens(&line.text).collect()).collect();
    if rows.len() > 2
        && body.iter().all(is_grouped)
        && rows.iter().all(|row| row.len() <= 3)
        && let Some(at) = rows.iter().position(|row| row.len() > 1)
    {
        let cause = format!(
            "{} could be one number or several; remove the thousands separators, or add \
             --trace-format ids to read several",
            Quoted(&body[at].text)
        );
        return Err(Problem::at(body[at].number, cause));
    }
    let width = rows.get(rows.len() / 2).map_or(0, Vec::len);
    let even: Vec<&Vec<&str>> = rows.iter().filter(|row| row.len() == width).collect();
    let column = |at: usize| even.iter().map(move |row| row[at]);
    let is_marks = |at: usize| column(at).all(|field| access(field).is_some());
    if even.len() < 3
        || even.len() * 10 < rows.len() * 9
        || width < 2
        || width == 2 && (0..2).any(is_marks)
    {
        return Ok(());
    }
    let is_odd_one_out =
        |test: &dyn Fn(usize) -> bool| (0..width).any(test) && !(0..width).all(test);
    let is_sorted = |at: usize| column(at).all(is_digits) && column(at).map(decimal).is_sorted();
    let is_words = |at: usize| column(at).all(|field| hex(field).is_none() && !field.contains(':'));
    if even.len() == rows.len() && width <= 8
        || even.len() >= 8 && is_odd_one_out(&is_sorted)
        || is_odd_one_out(&is_words) && (0..width).any(|at| column(at).all(is_digits))
    {
        let cause = format!(
            "this could be a table of {width} columns with no header, or a wrapped string; add \
             --column N to read one column, or --trace-format ids to read every field"
        );
        return Err(Problem::at(body[0].number, cause));
    }
    Ok(())
}
