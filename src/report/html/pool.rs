//! The section for jobs that shared a pool, as `mix` and `sim --allocation` give them.

use super::axis::{Axis, Unit};
use super::bars::{self, Bar};
use super::chart::{Chart, Series};
use super::curves::FAULTS;
use super::gallery::Gallery;
use super::results::{detail, provenance};
use super::{Palette, group_by, live, markup, shares};
use crate::report::pool::Section;
use crate::report::table;
use crate::result::Entry;

pub(super) fn section(section: &Section, palette: &Palette, gallery: &Gallery) -> String {
    let entries = section.0;
    let by_allocation = group_by(entries, |entry| entry.allocation.clone());
    let chart = |title, note, y, height: fn(&Entry) -> Option<f64>| {
        let series = by_allocation.iter().map(|entries| {
            Series::new(
                &entries[0].allocation,
                palette.of(&entries[0].allocation),
                entries.iter().filter_map(|e| Some((e.jobs.len() as f64, height(e)?))).collect(),
            )
        });
        Chart::new(
            title,
            note,
            Axis::linear("jobs at once", Unit::Count("jobs")),
            y,
            series.collect(),
        )
        .figure()
    };
    let bars = |title, note, value: fn(&Entry) -> Option<f64>, unit: Unit, ascending| {
        let bars = entries.iter().filter_map(|entry| {
            let value = value(entry)?;
            let (name, style) = (entry.allocation.clone(), palette.of(&entry.allocation));
            Some(Bar {
                name,
                value,
                text: unit.text(value),
                detail: detail(entry),
                style,
                interval: None,
            })
        });
        bars::bars(title, note, bars.collect(), ascending)
    };
    let figures = match entries.len() {
        _ if section.is_curve() => vec![
            chart(
                "Processor use",
                "It falls when the jobs thrash",
                Axis::linear("share of the time", Unit::Share),
                |e| e.mean_of("cpu_use", e.sharing.cpu_use),
            ),
            chart(
                "Throughput",
                "The jobs' times alone, over their time together; it falls when they thrash",
                Axis::linear("throughput", Unit::Real),
                |e| {
                    e.mean_of("throughput", e.sharing.throughput)
                        .filter(|_| e.sharing.cpu_use.is_none())
                },
            ),
            chart("Faults", "Of all jobs together", FAULTS, |e| Some(e.mean_faults())),
        ],
        1 => Vec::new(),
        _ => vec![
            bars(
                "Faults",
                "Of all jobs together; fewer is better",
                |e| Some(e.mean_faults()),
                Unit::Count(""),
                true,
            ),
            bars(
                "Throughput",
                "The jobs' times alone, over their time together",
                |e| e.mean_of("throughput", e.sharing.throughput),
                Unit::Real,
                false,
            ),
        ],
    };
    // Of a curve, the runs with the most jobs are shown one by one.
    let most = entries.iter().map(|entry| entry.jobs.len()).max();
    let shown =
        Vec::from_iter(entries.iter().filter(|entry| Some(entry.jobs.len()) == most).cloned());
    let mut body =
        String::from_iter(section.warnings().map(|it| markup::element("p", "alarm", &it)));
    body += &gallery.grid(figures);
    let stacks = shown.iter().filter(|entry| entry.jobs.len() > 1);
    body += &markup::grid(stacks.map(|it| gallery.about(&it.allocation).hang(shares::frames(it))));
    body.extend(section.tables().iter().map(markup::table));
    body.extend(table::reasons(entries).iter().map(|it| markup::element("p", "aside", it)));
    body += &live::details(&shown, gallery, |entry| entry.allocation.clone());
    body += &provenance(entries);
    markup::section("Jobs sharing memory", section.heading().trim(), &body)
}
