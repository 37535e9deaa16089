//! The section for the code that holds the memory.

use inferno::flamegraph::color::{BasicPalette, Palette};
use inferno::flamegraph::{self, Direction, Options};

use super::gallery::{Figure, Gallery};
use super::markup;
use crate::report::profile::{notes, table};
use crate::result::profile::MemoryProfile;
use crate::result::text::printable;

const WIDTH: usize = 1100;
/// A saved file could claim any size, and the sum of all must not overflow.
const MOST_KIB: u64 = 1 << 40;

pub(super) fn section(name: &str, profile: &MemoryProfile, gallery: &Gallery) -> String {
    let notes = notes(profile).map(|note| markup::element("p", "fact", &note));
    let body = [markup::table(&table(profile)), notes.collect(), gallery.hang(flames(profile))];
    markup::section("Code that holds the memory", name, &body.concat())
}

/// `None` if no code holds anything.
fn flames(profile: &MemoryProfile) -> Option<Figure> {
    let line = |(stack, bytes): (&String, &u64)| {
        format!("{} {}", printable(stack), (bytes >> 10).min(MOST_KIB))
    };
    let lines = Vec::from_iter(profile.stacks.iter().map(line));
    let mut options = Options::default();
    (options.colors, options.hash) = (Palette::Basic(BasicPalette::Hot), true);
    (options.direction, options.image_width) = (Direction::Inverted, Some(WIDTH));
    (options.count_name, options.min_width) = ("KiB".into(), 0.3);
    let mut file = Vec::new();
    flamegraph::from_lines(&mut options, lines.iter().map(String::as_str), &mut file).ok()?;

    // The file's own script and styles would act on the whole page, so only its boxes are taken.
    let file = String::from_utf8(file).ok()?;
    let height: f64 = file.split(" height=\"").nth(1)?.split('"').next()?.parse().ok()?;
    let boxes = file[file.find("<svg id=\"frames\"")?..].trim_end().strip_suffix("</svg>")?;
    let drawing =
        format!("<g class=\"flames\" xmlns:fg=\"http://github.com/jonhoo/inferno\">{boxes}</g>\n");
    let title = "Flame graph";
    Some(Figure {
        title: title.into(),
        note: "Each function stands below its caller, as wide as the memory that it touched first"
            .into(),
        body: format!(
            "<div class=\"wide\"><svg viewBox=\"0 0 {WIDTH} {height}\" role=\"img\" aria-label=\"{title}\">\n{drawing}</svg></div>\n"
        ),
        drawing,
        size: (WIDTH as f64, height),
    })
}
