//! The cells of the table of `--steps`, which all its output formats share.

use std::ops::Range;

use unicode_width::UnicodeWidthStr;

use crate::model::page::Access;
use crate::model::simulator::Step;
use crate::result::Entry;
use crate::result::text::{count, printable};

/// How much room an answer gets at least, in characters.
const LEAST_ROOM: usize = 2;

pub(super) struct Sheet {
    pub caption: String,
    pub legend: String,
    pub rows: Vec<Row>,
    /// Whether each column's reference is a fault.
    pub faults: Vec<bool>,
    pub has_hand: bool,
    /// With `--explain`, a line for each fault.
    pub reasons: Vec<String>,
    /// Whether the first column shows memory before the first reference.
    has_start: bool,
    has_writes: bool,
    /// If the answers were left out, the width of the widest.
    pub room: Option<usize>,
}

pub(super) struct Row {
    pub heading: String,
    pub part: Part,
    /// `None` is left for the student.
    pub cells: Vec<Option<String>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Part {
    Question,
    /// An address as page and offset.
    Translation,
    Frames,
    Outcome,
}

const WRITE_BACK: &str = "write-back";

impl Sheet {
    pub fn of_result(entry: &Entry) -> Self {
        let caption = format!("{}, {}", printable(&entry.policy), count(entry.frames, "frame"));
        Self { caption, ..Self::of(entry.simulated.start.as_ref(), &entry.steps) }
    }

    pub fn of(start: Option<&Step>, steps: &[Step]) -> Self {
        let row = |heading: &str, part, cell: &dyn Fn(&Step) -> String| {
            let at_start =
                start.map(|it| if part == Part::Frames { cell(it) } else { String::new() });
            let cells = at_start.into_iter().chain(steps.iter().map(cell));
            Row {
                heading: heading.into(),
                part,
                cells: cells.map(|it| Some(printable(&it))).collect(),
            }
        };
        let marked = |step: &Step, name: &str| match step.access {
            Access::Read => name.to_owned(),
            Access::Write => format!("{name}:w"),
        };
        let mut rows = match steps.iter().any(|step| step.address.is_some()) {
            false => vec![row("reference", Part::Question, &|step| marked(step, &step.page))],
            true => vec![
                row("address", Part::Question, &|it| {
                    marked(it, it.address.as_deref().unwrap_or(""))
                }),
                row("page", Part::Translation, &|step| step.page.clone()),
                row("offset", Part::Translation, &|step| step.offset.clone().unwrap_or_default()),
            ],
        };
        for frame in 0..steps.first().map_or(0, |step| step.frames.len()) {
            rows.push(row(&format!("frame {frame}"), Part::Frames, &|it| frame_cell(it, frame)));
        }
        rows.push(row("fault", Part::Outcome, &|step| if step.fault { "F" } else { "" }.into()));
        rows.push(row("victim", Part::Outcome, &|step| step.victims.join(",")));
        if steps.iter().any(|step| step.writebacks > 0) {
            rows.push(row(WRITE_BACK, Part::Outcome, &|it| "W".repeat(it.writebacks as usize)));
        }
        let all = || start.into_iter().chain(steps);
        Self {
            caption: String::new(),
            legend: legend_of(all()),
            rows,
            faults: start
                .map(|_| false)
                .into_iter()
                .chain(steps.iter().map(|it| it.fault))
                .collect(),
            has_hand: all().any(|step| step.hand.is_some()),
            reasons: reasons(steps).collect(),
            has_start: start.is_some(),
            has_writes: all().any(|step| step.dirty.contains(&true)),
            room: None,
        }
    }

    pub fn with_time(mut self) -> Self {
        let times = (usize::from(!self.has_start)..).take(self.faults.len());
        let cells = times.map(|time| Some(time.to_string())).collect();
        self.rows.insert(0, Row { heading: "time".into(), part: Part::Question, cells });
        self
    }

    pub fn of_trace(self, name: &str) -> Self {
        Self { caption: format!("{}: {}", printable(name), self.caption), ..self }
    }

    /// The sheet for students. Even its rows, widths and shading must give no answer away.
    pub fn without_answers(mut self) -> Self {
        if self.has_writes && self.rows.iter().all(|row| row.heading != WRITE_BACK) {
            let cells = vec![Some(String::new()); self.faults.len()];
            self.rows.push(Row { heading: WRITE_BACK.into(), part: Part::Outcome, cells });
        }
        let answers = self.rows.iter_mut().filter(|row| row.part != Part::Question);
        let answers = answers.flat_map(|row| &mut row.cells[usize::from(self.has_start)..]);
        let widest = answers.filter_map(Option::take).map(|cell| cell.width()).max();
        self.room = widest.max(Some(LEAST_ROOM));
        self.faults.fill(false);
        self.reasons.clear();
        self
    }

    /// The caption, and the legend if there is one.
    pub fn title(&self) -> String {
        match self.legend.is_empty() {
            true => self.caption.clone(),
            false => format!("{}; {}", self.caption, self.legend),
        }
    }

    /// In characters.
    pub fn heading_width(&self) -> usize {
        self.rows.iter().map(|row| row.heading.len()).max().unwrap_or(0)
    }

    /// The width of the widest cell, so that all columns can be alike.
    pub fn cell_width(&self) -> usize {
        let cells = self.rows.iter().flat_map(|row| &row.cells).flatten();
        cells.map(|cell| cell.width()).chain(self.room).max().unwrap_or(0)
    }

    /// The columns in blocks of at most `most`, all of about one size.
    pub fn blocks(&self, most: usize) -> impl Iterator<Item = Range<usize>> + use<> {
        let columns = self.faults.len();
        let size = columns.div_ceil(columns.div_ceil(most.max(1)).max(1)).max(1);
        (0..columns).step_by(size).map(move |start| start..columns.min(start + size))
    }

    /// Whether a heavier rule belongs above this row.
    pub fn starts_part(&self, row: usize) -> bool {
        let is_frame = |row: usize| self.rows[row].part == Part::Frames;
        row > 0 && is_frame(row) != is_frame(row - 1)
    }
}

fn frame_cell(step: &Step, frame: usize) -> String {
    let hand = if step.hand == Some(frame) { ">" } else { "" };
    let page = step.frames.get(frame).and_then(Option::as_deref).unwrap_or("-");
    let dirty = if step.dirty.get(frame) == Some(&true) { "*" } else { "" };
    let bits = step.bits.get(frame).and_then(Option::as_deref).map(|bits| format!("({bits})"));
    format!("{hand}{page}{dirty}{}", bits.unwrap_or_default())
}

/// A line for each step that has a reason.
pub(in crate::report) fn reasons(steps: &[Step]) -> impl Iterator<Item = String> {
    steps.iter().zip(1..).filter_map(|(Step { page, fault, reason, .. }, time)| {
        let outcome = if *fault { "fault" } else { "hit" };
        Some(printable(&format!("Time {time}, {outcome} on {page}. {}", reason.as_ref()?)))
    })
}

/// Explains the marks that these steps use.
pub(in crate::report) fn legend(steps: &[Step]) -> String {
    legend_of(steps.iter())
}

fn legend_of<'a>(steps: impl Iterator<Item = &'a Step> + Clone) -> String {
    let used = |mark: fn(&Step) -> bool, meaning| steps.clone().any(mark).then_some(meaning);
    let marks = [
        used(|step| step.hand.is_some(), "> the hand"),
        used(|step| step.dirty.contains(&true), "* dirty"),
        used(|step| step.bits.iter().any(Option::is_some), "( ) the policy's bits, count or rank"),
    ];
    marks.into_iter().flatten().collect::<Vec<_>>().join(", ")
}
