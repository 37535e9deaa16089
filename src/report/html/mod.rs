//! One self-contained page of charts and tables.

mod axis;
mod bars;
mod chart;
mod curves;
mod gallery;
mod limit;
mod live;
mod map;
mod markup;
mod pool;
mod profile;
mod results;

use std::collections::HashMap;
use std::hash::Hash;

use gallery::Gallery;
pub(crate) use gallery::Picture;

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
    let (palette, gallery) = (Palette::new(content), Gallery::default());
    let (shared, alone): (Vec<Entry>, Vec<Entry>) =
        entries.iter().cloned().partition(|entry| entry.sharing.demand.is_some());
    let mut body = String::new();
    if let Some(mean) = findings.means.first() {
        let table = markup::table(&table::of_means(&findings.means));
        body += &markup::section("Simulated", &format!("Mean of {} traces", mean.traces), &table);
    }
    let limits = curves.iter().flat_map(|file| &file.size).filter(|it| it.footprint.limit > 0);
    body.extend(limits.clone().map(|summary| limit::section(summary, &gallery)));
    for summary in curves.iter().flat_map(|file| &file.size) {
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
        body += &curves::section(&group, summary, findings, &palette, &gallery);
    }
    for group in group_by(&alone, Entry::subject) {
        let group: Vec<Entry> = group.into_iter().cloned().collect();
        body += &results::section(&group, findings, &palette, &gallery);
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
        include_str!("page.css"),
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

/// Gives a policy or an allocation one colour throughout the page.
struct Palette(HashMap<String, usize>);

impl Palette {
    const COLOURS: usize = 8;

    fn new(Content { entries, curves, .. }: Content) -> Self {
        let of_entries = entries.iter().map(|entry| match entry.sharing.demand {
            Some(_) => &entry.allocation,
            None => &entry.policy,
        });
        let mut places = HashMap::new();
        let of_curves = curves.iter().flat_map(|file| &file.curves).map(|curve| &curve.policy);
        for name in of_curves.chain(of_entries) {
            if !Self::is_optimal(name) && !places.contains_key(name) {
                places.insert(name.clone(), places.len());
            }
        }
        Self(places)
    }

    fn is_optimal(policy: &str) -> bool {
        matches!(policy.split(':').next(), Some("min" | "opt" | "lfd" | "belady"))
    }

    fn of(&self, name: &str) -> String {
        self.0.get(name).map_or("optimal".into(), |&place| Self::nth(place))
    }

    /// When the colours run out, the lines are dashed, and then dotted.
    fn nth(place: usize) -> String {
        format!("c{} d{}", place % Self::COLOURS, place / Self::COLOURS % 3)
    }
}
