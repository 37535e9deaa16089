//! The words of a line, and what they can mean.

use crate::model::page::Access;
use crate::model::trace::error::Quoted;
use crate::model::trace::numbering::Id;

#[inline]
fn is_separator(byte: u8) -> bool {
    const TABLE: [bool; 256] = {
        let (mut table, mut separators) = ([false; 256], b" \t,;|\"'`()[]{}<>".as_slice());
        while let [separator, rest @ ..] = separators {
            table[*separator as usize] = true;
            separators = rest;
        }
        table
    };
    TABLE[usize::from(byte)]
}

/// What a spreadsheet leaves in a cell that it could not compute.
fn is_cell_error(text: &str) -> bool {
    let errors = ["#N/A", "#DIV/0!", "#REF!", "#VALUE!", "#NAME?", "#NUM!", "#NULL!"];
    errors.iter().any(|error| text.starts_with(error))
}

#[inline]
pub(super) fn starts_comment(text: &str) -> bool {
    text.starts_with('#') && !is_cell_error(text) || text.starts_with("//")
}

/// The words of a line, up to a comment. An arrow separates them too.
pub(in crate::model::trace) fn tokens(line: &str) -> impl Iterator<Item = &str> + Clone {
    let mut rest = line;
    std::iter::from_fn(move || {
        loop {
            rest = &rest[rest.bytes().position(|byte| !is_separator(byte))?..];
            if starts_comment(rest) {
                return None;
            }
            let token;
            (token, rest) =
                rest.split_at(rest.bytes().position(is_separator).unwrap_or(rest.len()));
            let token = if rest.starts_with('>') { token.trim_end_matches('-') } else { token };
            if !token.is_empty() {
                return Some(token);
            }
        }
    })
}

/// The first `N` words of a line.
#[inline]
pub(super) fn fields<const N: usize>(line: &str) -> [Option<&str>; N] {
    let mut rest = tokens(line);
    std::array::from_fn(|_| rest.next())
}

pub(super) fn is_digits(token: &str) -> bool {
    !token.is_empty() && token.bytes().all(|byte| byte.is_ascii_digit())
}

pub(super) fn decimal(token: &str) -> Option<u64> {
    token.parse().ok().filter(|_| !token.starts_with('+'))
}

pub(super) fn without_0x(token: &str) -> Option<&str> {
    token.strip_prefix("0x").or_else(|| token.strip_prefix("0X"))
}

/// Reads a hexadecimal number, with or without `0x`.
pub(super) fn hex(token: &str) -> Option<u64> {
    let digits = without_0x(token).unwrap_or(token);
    u64::from_str_radix(digits, 16).ok().filter(|_| !digits.starts_with('+'))
}

pub(super) fn access(token: &str) -> Option<Access> {
    let is = |name: &str| token.eq_ignore_ascii_case(name);
    if is("r") || is("read") {
        Some(Access::Read)
    } else {
        (is("w") || is("write")).then_some(Access::Write)
    }
}

/// `3:w` is a write of page 3.
pub(in crate::model::trace) fn split_access(token: &str) -> (&str, Access) {
    let marked = token.rsplit_once(':').and_then(|(page, how)| Some((page, access(how)?)));
    marked.unwrap_or((token, Access::Read))
}

/// A long hex number.
pub(super) fn is_address(token: &str) -> bool {
    token.len() >= 8 && hex(token).is_some() || without_0x(token).is_some_and(|d| d.len() > 3)
}

/// A word of a sentence, rather than a letter, a number or a hex number.
pub(super) fn is_prose(token: &str) -> bool {
    token.chars().filter(|c| c.is_alphabetic()).count() >= 2
        && !token.bytes().any(|byte| byte.is_ascii_digit())
        && hex(token).is_none()
        && access(token).is_none()
        && !token
            .rsplit_once(':')
            .is_some_and(|(page, how)| page.len() == 1 && access(how).is_some())
}

/// A decimal number, a `0x` number or a word. An error is its cause and remedy.
pub(in crate::model::trace) fn parse_id(token: &str) -> Result<Id<'_>, String> {
    if let Some(number) = decimal(token).or_else(|| without_0x(token).and_then(|_| hex(token))) {
        return Ok(Id::Number(number));
    }
    // The full stop of a sentence, or a spreadsheet's `7.0`.
    if let Some((whole, fraction)) = token.split_once('.')
        && fraction.len() < 3
        && fraction.bytes().all(|byte| byte == b'0')
        && (is_digits(whole) || whole.len() == 1 && fraction.is_empty())
    {
        return parse_id(whole);
    }
    let is_other_number = token.contains(['.', '-', '+']) && token.parse::<f64>().is_ok();
    if is_other_number || is_cell_error(token) || !token.chars().any(char::is_alphanumeric) {
        return Err(format!(
            "{} is not a page; write a whole number from 0, or a word",
            Quoted(token)
        ));
    }
    Ok(Id::Word(token))
}

/// What a column of numbers looks like.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Look {
    /// Numbers so short that as addresses they would all lie in one page.
    Ids,
    HexAddresses,
    /// Long, but with no digit that only hex has.
    Either,
}

pub(super) fn look<'a>(column: impl Iterator<Item = &'a str> + Clone) -> Look {
    let width = column.clone().map(str::len).max().unwrap_or(0);
    let is_hex = |token: &str| !is_digits(token) || token.len() > 4 && token.starts_with('0');
    match width {
        _ if column.clone().any(|token| without_0x(token).is_some()) => Look::HexAddresses,
        ..=3 => Look::Ids,
        _ if column.clone().any(is_hex) => Look::HexAddresses,
        _ => Look::Either,
    }
}
