//! The section that sums up several programs.

use super::axis::{Axis, Unit};
use super::bars::{self, Bar};
use super::chart::{Chart, Series};
use super::gallery::{Figure, Gallery};
use super::{Palette, group_by, markup};
use crate::report::table;
use crate::result::Entry;
use crate::result::across::{Across, Ratio, across};

/// Empty if there is nothing to sum up.
pub(super) fn section(entries: &[Entry], palette: &Palette, gallery: &Gallery) -> String {
    let means = across(entries);
    let Some(first) = means.first() else { return String::new() };
    let has_rivals = means.iter().any(|mean| mean.method() != mean.baseline);
    let against = format!("As a multiple of {}; less is better", first.baseline);
    let figures = gallery.grid([
        figure("Relative faults", &against, &means, |it| it.faults, palette).filter(|_| has_rivals),
        figure("Relative time", &against, &means, |it| it.seconds, palette).filter(|_| has_rivals),
        figure("Mean slowdown", "Against each program alone", &means, |it| it.slowdown, palette),
    ]);
    let method = markup::element("p", "fact", &(table::across_means(first) + "."));
    let body = method + &figures + &markup::table(&table::of_across(&means));
    markup::section("Live", &format!("All {} programs", first.programs), &body)
}

/// Lines, if there are several sizes that one axis can show, and else bars.
fn figure(
    title: &'static str,
    note: &str,
    means: &[Across],
    ratio: fn(&Across) -> Option<Ratio>,
    palette: &Palette,
) -> Option<Figure> {
    let methods = group_by(means, Across::method);
    let has_shares = means[0].share.is_some();
    if methods.len() == means.len() || means.iter().any(|it| it.share.is_some() != has_shares) {
        let bars = means.iter().filter_map(|it| {
            let Ratio { mean, low, high } = ratio(it)?;
            Some(Bar {
                name: format!("{} at {}", it.method(), table::cap_of(it)),
                value: mean,
                interval: Some((low, high)),
                text: format!("{mean:.2}×"),
                detail: format!("{low:.2} to {high:.2}"),
                style: palette.of(&it.method()),
            })
        });
        return bars::bars(title, note, bars.collect(), true);
    }
    let series = methods.iter().map(|sizes| {
        let cap = |it: &Across| it.share.or(it.bytes.map(|bytes| bytes as f64));
        let mut points = Vec::from_iter(sizes.iter().filter_map(|it| cap(it).zip(ratio(it))));
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        let whiskers = points.iter().map(|&(x, it)| (x, it.low, it.high)).collect();
        let (name, means) = (sizes[0].method(), points.iter().map(|&(x, it)| (x, it.mean)));
        Series { whiskers, ..Series::new(&name, palette.of(&name), means.collect()) }
    });
    let memory = match has_shares {
        true => Axis::linear("memory, as a share of each program's pages", Unit::Share),
        false => Axis::linear("memory", Unit::Bytes),
    };
    Chart::new(title, note, memory, Axis::linear("ratio", Unit::Real), series.collect()).figure()
}
