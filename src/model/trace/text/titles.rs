//! The lines of words that people put above their data.

use super::lines::Line;
use super::names::is_page_name;
use super::tokens::{access, is_prose, parse_id, tokens};
use crate::model::trace::error::{Problem, Quoted};
use crate::model::trace::sink::Sink;

/// How many lines may stand above the data.
pub(super) const MAX_TITLES: usize = 10;

/// What follows a caption such as `Reference string:` or `refs =`, if that is a list of pages.
pub(super) fn after_caption(line: &str) -> Option<&str> {
    let (caption, rest) = line.split_once([':', '='])?;
    let is_apart = rest.starts_with([' ', '\t', '[', '(', '{']) || caption.contains(' ');
    let is_caption =
        caption.trim_start().starts_with(char::is_alphabetic) && !caption.contains(',');
    let is_page = |token| !is_prose(token) && parse_id(token).is_ok() || token == "-1";
    let is_list = tokens(rest).count() > 2
        && tokens(rest).all(is_page)
        && tokens(rest).next().and_then(access).is_none();
    (is_apart && is_caption && is_list).then_some(rest)
}

fn is_rule(line: &Line) -> bool {
    !line.text.contains(|c: char| c.is_alphanumeric() || c == '*')
}

pub(super) fn is_title(line: &Line) -> bool {
    let has_prose =
        tokens(&line.text).any(|token| is_prose(token) || token.eq_ignore_ascii_case("ref"));
    let is_setting = line.text.split_once('=').is_some_and(|(name, _)| {
        !name.trim().is_empty() && name.trim().chars().all(char::is_alphabetic)
    });
    is_rule(line)
        || (has_prose || is_setting || is_page_name(&line.text))
            && after_caption(&line.text).is_none()
}

/// Titles are leading lines of prose above data that is not.
pub(super) fn count_titles(sample: &[Line]) -> usize {
    let mut leading = sample.iter().take_while(|line| is_title(line)).count();
    // What stands under a column's name is data, however it looks.
    if let Some(header) = sample[..leading].iter().position(|line| is_page_name(&line.text)) {
        let rules = sample[header + 1..].iter().take_while(|line| is_rule(line));
        leading = header + 1 + rules.count();
    }
    if let [only] = sample
        && tokens(&only.text).all(|token| token.len() > 1 && token.starts_with(char::is_alphabetic))
        && tokens(&only.text).any(is_page_name)
    {
        return 1;
    }
    let body = &sample[leading..];
    let in_body = body.iter().filter(|line| is_title(line));
    if !body.is_empty() && leading <= MAX_TITLES && in_body.count() * 4 <= body.len() {
        return leading;
    }
    // Among words, a title must stand out in another way.
    let Some((first, rest)) = sample.split_first().filter(|(_, rest)| rest.len() > 1) else {
        return 0;
    };
    let is_sentence = tokens(&first.text).count() > 1
        && !first.text.contains([',', ';'])
        && rest.iter().all(|line| tokens(&line.text).count() == 1);
    let is_header = is_page_name(&first.text) && rest.iter().all(|line| line.text != first.text);
    match is_sentence && leading > 0 {
        true => 1 + count_titles(rest).min(1),
        false => usize::from(is_header),
    }
}

pub(super) fn warn_of_titles<'a>(titles: impl IntoIterator<Item = &'a Line>, sink: &mut Sink) {
    for Line { number, text, .. } in titles {
        let doubt = format!("{} is taken for a title, and skipped", Quoted(text));
        sink.warn(Problem::at(*number, doubt));
    }
}
