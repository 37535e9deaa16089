//! Any text can be read as a page for each word. These are the signs that it was meant otherwise.

use rustc_hash::FxHashSet;

use super::lines::Line;
use super::tokens::{access, decimal, hex, is_address, is_digits, tokens, without_0x};
use crate::page::PAGE_SIZE;
use crate::trace::error::{Problem, Quoted};
use crate::trace::{Format, Options};

/// A warning about the first `pages`, which are the words of `body` without separate marks.
pub(super) fn doubt_about(body: &[Line], pages: &[&str], options: &Options) -> Option<Problem> {
    let is_guessed = options.format.is_none() && options.page_size.is_none();
    let line = body.first()?.number;
    if let Some(page) = marked_page(pages).filter(|_| options.format != Some(Format::Words)) {
        return Some(Problem::at(line, taken_for_a_page(page)));
    }
    let doubt = match pages {
        _ if !is_guessed => return None,
        _ if pages.iter().all(|page| is_address(page)) && !pages.iter().all(|it| is_digits(it)) => {
            "each value is taken for a page; if they are addresses, add --trace-format hex"
        }
        _ if has_words_beside_addresses(body, pages) => {
            "this fits no format, so each word is taken for a page, addresses too; add --column N \
             --page-size 4K for a column of addresses, or --trace-format ids for pages"
        }
        _ if are_decimal_addresses(pages) => {
            "each number is taken for a page; if they are addresses, add --page-size 4K"
        }
        [only] if only.len() > 3 => "this is one reference; put spaces or commas between pages",
        _ => return None,
    };
    Some(Problem::at(line, doubt))
}

pub(super) fn taken_for_a_page(word: &str) -> String {
    format!(
        "{} is no number, and is taken for a page; mark a write like `3:w`, or add \
         --trace-format words if it is a page",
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

/// As in the log of a tool that upager does not know.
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
    // Separate marks were taken for what they are.
    let has_other_pages = pages.iter().any(|page| is_other(page));
    has_other_pages && body.iter().filter(is_mixed).count() * 3 >= body.len()
}

/// Large multiples of 4, nearly all different, in a few pages.
fn are_decimal_addresses(pages: &[&str]) -> bool {
    let as_address = |page: &&str| decimal(page).filter(|n| *n >= 1 << 14 && n.is_multiple_of(4));
    let Some(distinct) = pages.iter().map(as_address).collect::<Option<FxHashSet<u64>>>() else {
        return false;
    };
    let in_pages = FxHashSet::from_iter(distinct.iter().map(|n| n / PAGE_SIZE as u64)).len();
    distinct.len() >= 8 && distinct.len() * 4 >= pages.len() * 3 && in_pages * 2 <= distinct.len()
}

/// One number above a string, as exercises give the number of frames or the string's length.
pub(super) fn number_above_string(body: &[Line]) -> Option<u64> {
    let [first, rest @ ..] = body else { return None };
    let (last, wrapped) = rest.split_last()?;
    let width = |line: &Line| tokens(&line.text).count();
    let is_string =
        wrapped.iter().all(|line| width(line) > 2) && (width(last) > 2 || rest.len() > 1);
    tokens(&first.text).next().and_then(decimal).filter(|_| width(first) == 1 && is_string)
}

/// Rows of one width may be a wrapped string or a table that lacks its header, or else of the
/// format `other`. The result may be a warning.
pub(super) fn check_is_no_table(
    body: &[Line],
    other: Option<Format>,
) -> Result<Option<Problem>, Problem> {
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
        return Ok(None);
    }
    let is_odd_one_out =
        |test: &dyn Fn(usize) -> bool| (0..width).any(test) && !(0..width).all(test);
    let is_sorted = |at: usize| column(at).all(is_digits) && column(at).map(decimal).is_sorted();
    let is_words = |at: usize| column(at).all(|field| hex(field).is_none() && !field.contains(':'));
    let other = other.map(|format| format!("--trace-format {format} if it is that, "));
    let remedy = format!(
        "add {}--column N to read one column, or --trace-format ids to read every field",
        other.unwrap_or_default()
    );
    if even.len() >= 8 && is_odd_one_out(&is_sorted)
        || is_odd_one_out(&is_words) && (0..width).any(|at| column(at).all(is_digits))
    {
        let cause = format!("this looks like a table of {width} columns with no header; {remedy}");
        return Err(Problem::at(body[0].number, cause));
    }
    if even.len() == rows.len() && width <= 8 {
        let doubt = format!(
            "all {width} fields of each row are taken for pages; for a table, add --column N"
        );
        return Ok(Some(Problem::at(body[0].number, doubt)));
    }
    Ok(None)
}
