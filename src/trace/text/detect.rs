//! Tells the text formats apart by their first lines, and refuses to guess between them.

use super::addresses::{Accesses, Layout};
use super::grid::{Grid, MAX_TITLES, is_page_name};
use super::ids::{Ids, after_caption};
use super::tokens::{Look, access, decimal, hex, is_digits, is_prose, look, tokens};
use super::{Grammar, Line};
use crate::trace::error::{Problem, Quoted};
use crate::trace::reader::Sink;
use crate::trace::{Format, Options};

/// The grammar, and how many lines of the sample come before the data.
pub(super) fn detect(
    sample: &[Line],
    options: &Options,
    sink: &mut Sink,
) -> Result<(Box<dyn Grammar>, usize), Problem> {
    let titles = if options.format == Some(Format::Words) { 0 } else { count_titles(sample) };
    let body = &sample[titles..];
    let must_be_table = options.column.is_some() || options.format == Some(Format::Csv);
    let grid = (must_be_table || options.format.is_none())
        .then(|| Grid::with_header(sample, options))
        .flatten();
    let layout = match options.format {
        Some(Format::Hex) => Some(Layout::LooseHex),
        Some(Format::Dinero) => Some(Layout::Dinero),
        Some(Format::Pin) => Some(Layout::Pin),
        Some(Format::Lackey) => Some(Layout::Lackey),
        Some(Format::Arc) => Some(Layout::Arc),
        None if must_be_table || grid.as_ref().is_some_and(|grid| grid.names_ids(options)) => None,
        None => layout_of(body).or_else(|doubt| grid.as_ref().map(|_| None).ok_or(doubt))?,
        Some(_) => None,
    };
    if let Some(layout) = layout {
        warn_of_titles(sample[..titles].iter().filter(|line| !layout.is_banner(&line.text)), sink);
        let is_blocks = layout == Layout::Arc && options.page_size.is_none();
        sink.about.has_addresses = layout != Layout::Arc;
        let page_size = if is_blocks { 1 } else { options.bytes_per_page() };
        return Ok((Box::new(Accesses { layout, page_size }), titles));
    }
    if let Some(grid) = grid {
        warn_of_titles(sample[..grid.titles].iter(), sink);
        return Ok((Box::new(grid.grammar(options, sink)?), grid.titles + 1));
    }
    warn_of_titles(sample[..titles].iter(), sink);
    if must_be_table && let Some(grid) = Grid::without_header(sample, titles) {
        // A lone column may be called by the name above it.
        let is_its_name = |name: &String| {
            sample[..titles].last().is_some_and(|line| {
                tokens(&line.text).collect::<Vec<_>>().join(" ").eq_ignore_ascii_case(name)
            })
        };
        let column = options.column.clone().filter(|name| !is_its_name(name));
        return Ok((Box::new(grid.grammar(&Options { column, ..options.clone() }, sink)?), titles));
    }
    if options.format.is_none() {
        check_is_no_table(body, sink)?;
    }
    Ok((Box::new(Ids::new(body, options, sink)), titles))
}

fn warn_of_titles<'a>(titles: impl Iterator<Item = &'a Line>, sink: &mut Sink) {
    for Line { number, text } in titles {
        sink.warn(Problem::at(
            *number,
            format!("{} is taken for a title, and skipped", Quoted(text)),
        ));
    }
}

/// Titles are leading lines of prose above data that is not.
fn count_titles(sample: &[Line]) -> usize {
    let is_rule = |line: &Line| !line.text.contains(|c: char| c.is_alphanumeric() || c == '*');
    let is_title = |line: &Line| {
        let has_prose =
            tokens(&line.text).any(|token| is_prose(token) || token.eq_ignore_ascii_case("ref"));
        let is_setting = line.text.split_once('=').is_some_and(|(name, _)| {
            !name.trim().is_empty() && name.trim().chars().all(char::is_alphabetic)
        });
        let is_data =
            after_caption(&line.text).is_some() || Layout::Pin.parse(&line.text).is_some();
        Layout::Lackey.is_banner(&line.text)
            || is_rule(line)
            || (has_prose || is_setting || is_page_name(&line.text)) && !is_data
    };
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
    let (titles, body) = sample.split_at(leading);
    let own = titles.iter().filter(|line| !Layout::Lackey.is_banner(&line.text)).count();
    let in_body =
        body.iter().filter(|line| is_title(line) && !Layout::Lackey.is_banner(&line.text));
    if !body.is_empty() && own <= MAX_TITLES && in_body.count() * 4 <= body.len() {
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

/// The layout that most lines have, so that an error can name a line that lacks it.
fn layout_of(body: &[Line]) -> Result<Option<Layout>, Problem> {
    let fitting = |layout: Layout| {
        let lines = body.iter().filter(|line| !layout.is_banner(&line.text));
        let fit: Vec<&Line> =
            lines.clone().filter(|line| layout.parse(&line.text).is_some()).collect();
        (!fit.is_empty() && fit.len() * 2 >= lines.count()).then_some(fit)
    };
    if fitting(Layout::Pin).is_some() {
        return Ok(Some(Layout::Pin));
    }
    for (layout, name) in
        [(Layout::Lackey, "lackey"), (Layout::Hex, "hex"), (Layout::Dinero, "dinero")]
    {
        let Some(lines) = fitting(layout) else { continue };
        let place = usize::from(layout != Layout::Hex);
        let addresses = lines.iter().filter_map(|line| {
            tokens(&line.text).filter(|token| access(token).is_none()).nth(place)
        });
        let is_wide = addresses.clone().all(|address| address.len() >= 8);
        let has_sizes = layout == Layout::Dinero && tokens(&lines[0].text).count() > 2;
        match look(addresses) {
            Look::HexAddresses => return Ok(Some(layout)),
            Look::Either if layout == Layout::Lackey || is_wide && lines.len() < 20 => {
                return Ok(Some(layout));
            }
            Look::Either if !has_sizes => {
                let cause = format!(
                    "{} is ambiguous; add --trace-format {name} for hex addresses, or \
                     --trace-format ids for page numbers",
                    Quoted(&lines[0].text)
                );
                return Err(Problem::at(lines[0].number, cause));
            }
            Look::Either | Look::Ids => {}
        }
    }
    Ok(fitting(Layout::Arc).filter(|lines| is_arc(lines)).map(|_| Layout::Arc))
}

/// Four numbers a line could be a wrapped string, but ARC's last column counts the requests.
fn is_arc(lines: &[&Line]) -> bool {
    let rows: Vec<Vec<u64>> =
        lines.iter().map(|line| tokens(&line.text).filter_map(decimal).collect()).collect();
    let steps =
        rows.windows(2).filter(|pair| pair[0][3].checked_add(1) == Some(pair[1][3])).count();
    let counts_up = steps > 0 && steps * 10 >= (rows.len() - 1) * 6;
    let has_small_third = rows.iter().all(|row| row[2] <= 3);
    let is_from_start = rows[0][3] == 0 && rows[0][2] == 0;
    counts_up && has_small_third && (is_from_start || rows.len() >= 5)
        || rows.iter().all(|row| row[2..] == [0, 0]) && (rows.len() > 2 || rows[0][0] > 99)
}

/// Rows of one width may be a wrapped string or a table that lacks its header.
fn check_is_no_table(body: &[Line], sink: &mut Sink) -> Result<(), Problem> {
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
    let remedy = "add --column N to read one column, or --trace-format ids to read every field";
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
        sink.warn(Problem::at(body[0].number, doubt));
    }
    Ok(())
}
