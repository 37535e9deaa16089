//! One self-contained page of charts and tables.

mod across;
mod axis;
mod bars;
mod chart;
mod curves;
mod gallery;
mod limit;
mod live;
mod map;
mod markup;
mod palette;
mod pool;
#[cfg(not(target_family = "wasm"))]
mod profile;
mod results;
mod shares;

use std::collections::HashMap;
use std::hash::Hash;

use gallery::Gallery;
pub(crate) use gallery::Picture;
use palette::{Palette, Style};

use super::pool::sections;
use super::table;
use crate::result::Entry;
use crate::result::curves::Curves;
use crate::result::findings::Findings;

/// The page may load nothing, whatever a name in it says.
const CONTENT_POLICY: &str =
    "default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'";

/// What a page shows.
#[derive(Clone, Copy, Default)]
pub(crate) struct Content<'a> {
    pub entries: &'a [Entry],
    pub findings: Option<&'a Findings>,
    pub curves: &'a [Curves],
}

/// The page, and each of its charts.
pub(crate) fn page(content: Content) -> (String, Vec<Picture>) {
    let (Content { entries, curves, .. }, nothing) = (content, Findings::default());
    let findings = content.findings.unwrap_or(&nothing);
    let of_curves = curves.iter().flat_map(|file| &file.curves).map(|curve| curve.policy.clone());
    let of_entries = entries.iter().map(|entry| match entry.sharing.demand {
        Some(_) => entry.allocation.clone(),
        None => entry.method(),
    });
    let (palette, gallery) = (Palette::new(of_curves.chain(of_entries)), Gallery::default());
    let (shared, alone): (Vec<Entry>, Vec<Entry>) =
        entries.iter().cloned().partition(|entry| entry.sharing.demand.is_some());
    let subjects = group_by(&alone, Entry::subject);
    let subjects =
        Vec::from_iter(subjects.into_iter().map(|it| Vec::from_iter(it.into_iter().cloned())));
    let mut body = across::section(&subjects.concat(), &palette, &gallery.about("all programs"));
    if let Some(mean) = findings.means.first() {
        let table = markup::table(&table::of_means(&findings.means));
        body += &markup::section("Simulated", &format!("Mean of {} traces", mean.traces), &table);
    }
    let limits = curves.iter().flat_map(|file| &file.size).filter(|it| it.footprint.limit > 0);
    body.extend(
        limits.clone().map(|summary| limit::section(summary, &gallery.about(&summary.name))),
    );
    #[cfg(not(target_family = "wasm"))]
    for summary in curves.iter().flat_map(|file| &file.size) {
        let gallery = gallery.about(&summary.name);
        body.extend(summary.profile.iter().map(|it| profile::section(&summary.name, it, &gallery)));
    }
    let all = curves
        .iter()
        .enumerate()
        .flat_map(|(nth, file)| file.curves.iter().map(move |it| (nth, it)));
    let all = Vec::from_iter(all);
    // Counted curves of one trace share their charts, even if they come from several files.
    for group in group_by(&all, |(nth, curve)| (&curve.name, curve.is_estimated().then_some(nth))) {
        let (summary, group) =
            (curves[group[0].0].size.as_ref(), Vec::from_iter(group.iter().map(|it| it.1)));
        body +=
            &curves::section(&group, summary, findings, &palette, &gallery.about(&group[0].name));
    }
    for group in &subjects {
        body += &results::section(group, findings, &palette, &gallery.about(&group[0].subject()));
    }
    body.extend(sections(&shared).map(|section| pool::section(&section, &palette, &gallery)));

    let subject = all.first().map(|it| it.1.name.clone()).or(entries.first().map(Entry::subject));
    let subject = subject.or(limits.map(|summary| summary.name.clone()).next());
    let html = format!(
        "<!doctype html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <meta http-equiv=\"Content-Security-Policy\" content=\"{CONTENT_POLICY}\">\n\
         <title>upager: {}</title>\n<style>\n{}</style>\n</head>\n<body>\n\
         <header><h1>upager <span>report</span></h1>\
         <button id=\"theme\" type=\"button\" hidden>Light or dark</button></header>\n\
         <main>\n{body}</main>\n<div id=\"tip\" role=\"tooltip\" hidden></div>\n\
         <script>\n{}</script>\n</body>\n</html>\n",
        markup::escape(&subject.unwrap_or_default()),
        concat!(include_str!("theme.css"), include_str!("page.css")),
        include_str!("page.js"),
    );
    (html, gallery.into_pictures())
}

/// Groups that are never empty, in order of first appearance.
fn group_by<'a, T, K: Eq + Hash>(items: &'a [T], key: impl Fn(&'a T) -> K) -> Vec<Vec<&'a T>> {
    let (mut places, mut groups) = (HashMap::new(), Vec::new());
    for item in items {
        let place = *places.entry(key(item)).or_insert(groups.len());
        groups.resize_with(groups.len().max(place + 1), Vec::new);
        groups[place].push(item);
    }
    groups
}
