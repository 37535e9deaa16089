//! Fault curves as text, and the sentences and the table that the HTML page shares with it.

mod answer;
mod locality;
mod plot;
mod steps;
mod table;

pub(super) use answer::{answer, enough, notes};
pub(crate) use table::confirmation;
pub(super) use table::{rough, table};

use super::{limit, profile};
use crate::model::curve::Curve;
use crate::result::curves::{Curves, Summary};
use crate::result::text::{printable, size};

/// The curves of each trace, command or process in turn, and the limit if one was found. What was
/// asked for comes first.
pub(crate) fn render(all: &Curves) -> String {
    let groups = all.curves.chunk_by(|a, b| a.name == b.name);
    let mut parts = Vec::from_iter(groups.map(|curves| of_one(curves, all.size.as_ref())));
    if let Some(summary) = &all.size {
        parts.insert(if summary.is_limit { 0 } else { parts.len() }, limit::text(summary));
        parts.extend(summary.profile.as_ref().map(profile::text));
    }
    parts.join("\n")
}

/// An estimate is short, and its answer comes first. A counted curve fills more than a screen, so
/// its answer comes last, where it stays in sight.
fn of_one(curves: &[Curve], summary: Option<&Summary>) -> String {
    let lines = |lines: Vec<String>, gap| {
        Vec::from_iter(lines.iter().map(|line| printable(line))).join(gap) + "\n"
    };
    let curves = Vec::from_iter(curves);
    let answer = lines(answer(&curves, summary), "\n  ");
    let notes = lines(notes(&curves, summary), "\n");
    match curves[0].is_estimated() {
        _ if summary.is_some_and(|summary| summary.is_too_small) => answer,
        true => [answer, table(&curves).text(), notes].join("\n"),
        false => [locality::text(&curves), notes, answer].join("\n"),
    }
}

pub(super) fn memory(curve: &Curve, frames: u64) -> String {
    size(curve.bytes(frames))
}
