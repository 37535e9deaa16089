//! How well the first lines of a file fit each layout.

use super::layout::{Entry, Evidence, Fitting, LAYOUTS, Layout};
use super::lines::Line;
use super::titles::{MAX_TITLES, is_title};
use super::tokens::{access, is_digits, tokens};
use crate::model::trace::error::{Problem, Quoted};

pub(super) struct Fit<'a> {
    pub layout: &'static Layout,
    /// The lines above the first access.
    pub head: &'a [Line],
    pub fitting: Fitting<'a>,
    /// How many lines below the head the layout cannot read.
    pub misfits: usize,
    pub evidence: Evidence,
    first: Option<&'a Line>,
}

impl<'a> Fit<'a> {
    pub fn of(layout: &'static Layout, sample: &'a [Line]) -> Self {
        let (head, body) = sample.split_at(count_head(layout, sample));
        let (mut fitting, mut misfits, mut first) = (Fitting::default(), 0, None);
        fitting.others = head.iter().filter(|line| (layout.parse)(&line.text).is_some()).count();
        for line in body {
            match (layout.parse)(&line.text) {
                None => misfits += 1,
                Some(Entry::Nothing) => fitting.others += 1,
                Some(_) => {
                    fitting.accesses.push(&line.text);
                    first = first.or(Some(line));
                }
            }
        }
        // A layout counts if half of the lines fit it, so that an error can name a line that does
        // not.
        let evidence = match first.is_some() && fitting.accesses.len() >= misfits {
            true => (layout.evidence)(&fitting),
            false => Evidence::Unlikely,
        };
        Self { layout, head, fitting, misfits, evidence, first }
    }

    /// The layout that fits best, if any does at all. Two that fit equally are an error.
    pub fn best(layouts: &'static [Layout], sample: &'a [Line]) -> Result<Option<Self>, Problem> {
        let fits = layouts.iter().map(|layout| Self::of(layout, sample));
        let mut fits: Vec<Self> = fits.filter(|fit| fit.evidence > Evidence::Unlikely).collect();
        fits.sort_by_key(|fit| std::cmp::Reverse(fit.rank()));
        match &fits[..] {
            [one, other, ..] if one.rank() == other.rank() && one.is_rival_of(other) => {
                let (first, second) = (one.layout.format, other.layout.format);
                Err(one
                    .problem(&format!("fits two formats; add --trace-format {first} or {second}")))
            }
            _ => Ok(fits.into_iter().next()),
        }
    }

    fn rank(&self) -> impl Ord + use<> {
        (self.evidence.min(Evidence::Likely), self.fitting.accesses.len(), self.evidence)
    }

    /// Whether both would read all lines. If neither does, an error names a line anyway.
    fn is_rival_of(&self, other: &Self) -> bool {
        self.evidence >= Evidence::Likely && self.misfits + other.misfits == 0
    }

    /// Whether only the user can say if the lines are of this layout.
    pub fn is_ambiguous(&self) -> bool {
        match self.evidence {
            Evidence::Faint => self.misfits == 0 && self.fitting.accesses.len() > 1,
            evidence => evidence == Evidence::Ambiguous,
        }
    }

    pub fn titles(&self) -> impl Iterator<Item = &'a Line> {
        self.head.iter().filter(|line| (self.layout.parse)(&line.text).is_none())
    }

    /// A problem with the first access, whose text `predicate` describes.
    pub fn problem(&self, predicate: &str) -> Problem {
        match self.first {
            Some(line) => Problem::at(line.number, format!("{} {predicate}", Quoted(&line.text))),
            None => Problem::new(format!("it {predicate}")),
        }
    }
}

/// Titles, and the layout's own lines that are no accesses.
fn count_head(layout: &Layout, sample: &[Line]) -> usize {
    let mut titles = 0;
    let head = sample.iter().take_while(|line| match (layout.parse)(&line.text) {
        Some(entry) => matches!(entry, Entry::Nothing),
        None => {
            let is_title = titles <= MAX_TITLES && is_title(line) && !is_access(line);
            titles += usize::from(is_title);
            is_title
        }
    });
    let head = head.count();
    if titles > MAX_TITLES || head == sample.len() && titles > 1 { 0 } else { head }
}

/// Whether the line is an access in any layout, even a damaged one. Such a line is never taken for
/// a title.
fn is_access(line: &Line) -> bool {
    let words = tokens(&line.text);
    let is_request = words.clone().any(|word| access(word).is_some())
        && words.filter(|word| is_digits(word)).count() >= 3;
    let mut entries = LAYOUTS.iter().filter_map(|layout| (layout.parse)(&line.text));
    is_request || entries.any(|entry| !matches!(entry, Entry::Nothing))
}
