//! How series are told apart: by colour, and also by their dashes and their markers.

use std::collections::HashMap;
use std::fmt;

const COLOURS: usize = 8;
const DASHES: usize = 5;
/// Outlines around the origin: a circle, a square, a triangle, a diamond, a triangle on its tip,
/// a cross and an hourglass.
const MARKERS: [&str; 7] = [
    "m-3.2 0a3.2 3.2 0 1 0 6.4 0a3.2 3.2 0 1 0-6.4 0",
    "m-3-3h6v6h-6z",
    "m0-4.4l4 7h-8z",
    "m0-4.4l4.4 4.4l-4.4 4.4l-4.4-4.4z",
    "m0 4.4l4-7h-8z",
    "m-1.3-4h2.6v2.7h2.7v2.6h-2.7v2.7h-2.6v-2.7h-2.7v-2.6h2.7z",
    "m-3.6-3.6h7.2l-7.2 7.2h7.2z",
];

/// It is shown as classes of the style sheets.
#[derive(Clone, Copy)]
pub(super) enum Style {
    Nth(usize),
    Optimal,
}

impl fmt::Display for Style {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Nth(place) => write!(out, "c{} d{}", place % COLOURS, place % DASHES),
            Self::Optimal => write!(out, "optimal"),
        }
    }
}

impl Style {
    /// An element with a marker at each of the places.
    pub fn markers(self, places: impl IntoIterator<Item = (f64, f64)>) -> String {
        let outline = match self {
            Self::Nth(place) => MARKERS[place % MARKERS.len()],
            Self::Optimal => "m-1.5-4h3v8h-3z",
        };
        let path =
            String::from_iter(places.into_iter().map(|(x, y)| format!("M{x:.1} {y:.1}{outline}")));
        if path.is_empty() { path } else { format!("<path class=\"markers\" d=\"{path}\"/>") }
    }

    /// A piece of its line, for a legend. It is 26 wide.
    pub fn sample(self, left: f64, top: f64) -> String {
        format!("<path d=\"M{left:.1} {top}h26\"/>{}", self.markers([(left + 13.0, top)]))
    }
}

/// Gives a policy or an allocation one style throughout the page.
pub(super) struct Palette(HashMap<String, usize>);

impl Palette {
    pub fn new(names: impl Iterator<Item = String>) -> Self {
        let mut places = HashMap::new();
        for name in names.filter(|name| !Self::is_optimal(name)) {
            let next = places.len();
            places.entry(name).or_insert(next);
        }
        Self(places)
    }

    pub fn is_optimal(policy: &str) -> bool {
        matches!(policy.split(':').next(), Some("min" | "opt" | "lfd" | "belady"))
    }

    pub fn of(&self, name: &str) -> Style {
        self.0.get(name).map_or(Style::Optimal, |&place| Style::Nth(place))
    }
}
