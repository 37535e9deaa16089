//! Tells the text formats apart by their first lines, and refuses to guess between them.

use super::accesses::Accesses;
use super::columns::table_of;
use super::doubts::{check_is_no_table, check_pages, check_titles};
use super::fit::Fit;
use super::grammar::Grammar;
use super::grid::Grid;
use super::ids::Ids;
use super::layout::{COURSE, Evidence, LAYOUTS, LOOSE_HEX, Unit};
use super::lines::Line;
use super::titles::{count_titles, warn_of_titles};
use super::tokens::{hex, tokens};
use crate::model::trace::error::Problem;
use crate::model::trace::sink::Sink;
use crate::model::trace::{Format, Options};

/// A grammar, and how many lines of the sample come before its data.
type Choice = Result<(Box<dyn Grammar>, usize), Problem>;

pub(super) fn detect(sample: &[Line], options: &Options, sink: &mut Sink) -> Choice {
    let detector = Detector { sample, options, sink };
    match options.format {
        Some(Format::Ids | Format::Words | Format::Lirs) => detector.ids(),
        Some(Format::Csv) => detector.table(),
        Some(Format::Hex) => detector.accesses(&Fit::of(&LOOSE_HEX, sample)),
        Some(format) => {
            let layouts = LAYOUTS.iter().rev().filter(|layout| layout.format == format);
            let fits = layouts.map(|layout| Fit::of(layout, sample));
            let best = fits.max_by_key(|fit| fit.fitting.accesses.len());
            detector.accesses(&best.expect("every other text format has a layout"))
        }
        None if options.table_flag().is_some() => detector.table(),
        None => detector.anything(),
    }
}

struct Detector<'a> {
    sample: &'a [Line],
    options: &'a Options,
    sink: &'a mut Sink,
}

impl Detector<'_> {
    fn anything(self) -> Choice {
        let best = Fit::best(LAYOUTS, self.sample);
        let has_layout = matches!(&best, Ok(Some(fit)) if fit.evidence >= Evidence::Ambiguous);
        // `Page faults` is a title and no header, if the values under `Page` are a layout's
        // letters.
        let is_title = |grid: &Grid| {
            let has_numbers = |page| grid.column(page).any(|field| hex(field).is_some());
            has_layout
                && grid.is_worded()
                && grid.page_column(self.options).is_ok_and(|it| !has_numbers(it))
        };
        let Some(grid) = Grid::with_header(self.sample, self.options).filter(|it| !is_title(it))
        else {
            return match best? {
                Some(fit) if fit.evidence >= Evidence::Likely => self.accesses(&fit),
                Some(fit) if fit.is_ambiguous() => Err(ambiguity(&fit)),
                _ => self.ids(),
            };
        };
        let Some(fit) = best.ok().flatten().filter(|fit| fit.evidence >= Evidence::Likely) else {
            return self.grid(&grid);
        };
        let is_layout = match grid.page_column(self.options) {
            Err(_) => true,
            Ok(_) if grid.is_worded() && grid.is_in_comment => true,
            Ok(page) => {
                fit.evidence == Evidence::Sure
                    && grid.is_address(page)
                    && grid.owners().count() == 0
            }
        };
        if is_layout {
            return self.accesses(&fit);
        }
        if grid.is_worded() && grid.page_column(self.options).is_ok_and(|it| !grid.is_address(it)) {
            let cause = format!(
                "this could be a header or a title; add --trace-format csv for a header, or \
                 --trace-format {} for a title",
                fit.layout.format
            );
            return Err(Problem::at(grid.line, cause));
        }
        self.grid(&grid)
    }

    fn accesses(self, fit: &Fit) -> Choice {
        warn_of_titles(fit.titles(), self.sink);
        Ok((Box::new(Accesses::new(fit, self.options, self.sink)), fit.head.len()))
    }

    fn table(self) -> Choice {
        if let Some(grid) = Grid::with_header(self.sample, self.options) {
            return self.grid(&grid);
        }
        if self.options.format.is_none() && self.options.names_course_process() {
            let fit = Fit::of(&COURSE, self.sample);
            if fit.evidence > Evidence::Unlikely {
                return self.accesses(&fit);
            }
        }
        let Some(grid) = Grid::without_header(self.sample) else { return self.ids() };
        // A lone column may be called by the name above it.
        let is_its_name = |name: &String| {
            self.sample[..grid.titles].last().is_some_and(|line| {
                tokens(&line.text).collect::<Vec<_>>().join(" ").eq_ignore_ascii_case(name)
            })
        };
        let column = self.options.column.clone().filter(|name| !is_its_name(name));
        Detector { options: &Options { column, ..self.options.clone() }, ..self }.grid(&grid)
    }

    fn grid(self, grid: &Grid) -> Choice {
        warn_of_titles(&self.sample[..grid.titles], self.sink);
        self.sink.about.format = Some(Format::Csv);
        Ok((Box::new(table_of(grid, self.options, self.sink)?), grid.first_row))
    }

    fn ids(self) -> Choice {
        let Self { sample, options, sink } = self;
        let titles = if options.format == Some(Format::Words) { 0 } else { count_titles(sample) };
        let (titles, body) = sample.split_at(titles);
        check_titles(titles)?;
        warn_of_titles(titles, sink);
        sink.about.format = options.format.or(Some(Format::Ids));
        let ids = Ids::new(body, options, sink);
        check_pages(body, &ids.pages_of(body), options)?;
        if options.format.is_none() {
            check_is_no_table(body)?;
        }
        Ok((Box::new(ids), titles.len()))
    }
}

fn ambiguity(fit: &Fit) -> Problem {
    let format = fit.layout.format;
    let meaning = if fit.layout.unit == Unit::Addresses { "hex addresses" } else { "requests" };
    let as_table = match tokens(fit.fitting.accesses[0]).count() {
        ..=2 if format != Format::Course => "",
        _ => "--column N for a table, ",
    };
    fit.problem(&format!(
        "is ambiguous; add --trace-format {format} for {meaning}, {as_table}or --trace-format ids \
         for a string of pages"
    ))
}
