//! The map of faults: pages against time.

use serde_json::json;

use super::Style;
use super::axis::{Axis, HEIGHT, LEFT, MARGIN, Scale, Unit, frame};
use super::gallery::Figure;
use super::markup::escape;
use crate::result::JobEntry;
use crate::result::text::grouped;

const WIDTH: f64 = 1120.0;
/// The room for the labels of addresses, to the right of the dots.
const ADDRESS_WIDTH: f64 = 90.0;
/// The least distance between two labels of addresses.
const LABEL_HEIGHT: f64 = 18.0;

/// The pages that faulted, with the voids of the address space between them closed.
struct Packed {
    /// Each page, in order, with its height in pages.
    heights: Vec<(u64, u64)>,
    /// The first page after each void.
    starts: Vec<u64>,
}

impl Packed {
    fn new(pages: impl Iterator<Item = u64>) -> Self {
        let mut pages: Vec<u64> = pages.collect();
        pages.sort_unstable();
        pages.dedup();
        let mut gaps: Vec<u64> = pages.windows(2).map(|pair| pair[1] - pair[0]).collect();
        gaps.sort_unstable();
        // The pages are a sample, so what counts as a void depends on how thin it is.
        let widest = gaps.get(gaps.len() / 2).map_or(1, |median| median.min(&(1 << 20)) * 32);
        let mut packed = Self { heights: Vec::new(), starts: Vec::new() };
        for page in pages {
            let (gap, height) = packed.heights.last().map_or((u64::MAX, 0), |&(last, height)| {
                (page - last, height + (page - last).min(widest))
            });
            packed.heights.push((page, height));
            packed.starts.extend((gap > widest).then_some(page));
        }
        packed
    }

    fn height(&self, page: u64) -> f64 {
        self.heights[self.heights.partition_point(|&(other, _)| other < page)].1 as f64
    }
}

/// `None` if the job has no faults on record. `index` gives the job its colour, and `name` tells it
/// from the others, if there are any.
pub(super) fn figure(
    job: &JobEntry,
    index: usize,
    name: Option<&str>,
    page_size: u64,
) -> Option<Figure> {
    let faults = &job.details.fault_map;
    if faults.is_empty() {
        return None;
    }
    let packed = Packed::new(faults.iter().map(|&(_, page)| page));
    let time = Axis::SECONDS;
    let x = Scale::across(
        time,
        faults.iter().map(|&(seconds, _)| seconds.into()),
        WIDTH - ADDRESS_WIDTH,
    );
    let space = Axis::linear("pages, by address", Unit::Count(""));
    let y = Scale::upwards(space, packed.heights.iter().map(|&(_, height)| height as f64));
    let address = |page: u64| format!("{:#x}", page.saturating_mul(page_size));

    let (mut dots, mut hover) = (String::new(), Vec::new());
    for &(seconds, page) in faults {
        let (left, top) = (x.place(seconds.into()), y.place(packed.height(page)));
        dots += &format!("M{left:.1} {top:.1}h0");
        hover.push(json!([left as i64, top as i64, time.unit.text(seconds.into()), address(page)]));
    }
    let (mut labels, mut last) = (String::new(), f64::MAX);
    let ends = packed.starts.iter().skip(1).map(|&page| packed.height(page));
    for (&page, end) in packed.starts.iter().zip(ends.chain([f64::MAX])) {
        let top = y.place(packed.height(page));
        if last - top >= LABEL_HEIGHT && top - y.place(end) >= LABEL_HEIGHT {
            let (right, text_top, text) =
                (WIDTH - ADDRESS_WIDTH - MARGIN, top + 3.0, address(page));
            labels += &format!(
                "<path class=\"void\" d=\"M{LEFT} {top:.1}H{right}\"/>\
                 <text class=\"address\" x=\"{}\" y=\"{text_top:.1}\">{text}</text>",
                right + 6.0
            );
            last = top;
        }
    }
    let drawing = format!(
        "{}<path class=\"dots {}\" d=\"{dots}\"/>\n{labels}",
        frame(&x, &y.ticks(), &y.label()),
        Style::Nth(index),
    );
    let body = format!(
        "<div class=\"wide\"><svg viewBox=\"0 0 {WIDTH} {HEIGHT}\" role=\"img\" \
         aria-label=\"Map of faults\" data-dots='{}'>\n{drawing}</svg></div>\n",
        escape(&json!(hover).to_string()).replace("&quot;", "\""),
    );
    let sample = match faults.len() as u64 {
        shown if shown < job.faults => {
            format!("An even sample of {} of the {} faults", grouped(shown), grouped(job.faults))
        }
        _ => "A dot for each fault".into(),
    };
    let title = name.map_or("Map of faults".into(), |name| format!("Map of faults: {name}"));
    let note = format!("{sample}; unused addresses are left out");
    Some(Figure { title, note, body, drawing, size: (WIDTH, HEIGHT) })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn voids_are_closed_and_neighbours_keep_their_distance() {
        let packed = Packed::new([12, 10, 11, 1 << 35, 10, (1 << 35) + 1].into_iter());
        assert_eq!(packed.starts, [10, 1 << 35]);
        assert_eq!([10, 12, 1 << 35].map(|page| packed.height(page)), [0.0, 2.0, 34.0]);
    }
}
