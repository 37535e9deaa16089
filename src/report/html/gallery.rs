//! The figures of a page. Each is also kept as a picture that stands alone.

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use super::markup::{self, escape};

const MARGIN: f64 = 14.0;
const HEADING: f64 = 52.0;
const DEEPEST_CONTEXT: usize = 3;
const LONGEST_SLUG: usize = 48;
pub(super) const LINE: f64 = 19.0;
/// About how wide a character is.
pub(super) const LETTER: f64 = 6.6;

pub(super) struct Figure {
    pub title: String,
    pub note: String,
    /// Markup, for the page.
    pub body: String,
    /// The same as elements of SVG, and their width and height.
    pub drawing: String,
    pub size: (f64, f64),
}

/// A file of SVG.
pub(crate) struct Picture {
    pub file_name: String,
    pub svg: String,
}

/// What a figure is about, from the general to the particular: a program, a run, a job.
type Context = Vec<String>;

#[derive(Default)]
pub(super) struct Gallery {
    figures: Rc<RefCell<Vec<(Figure, Context)>>>,
    context: Context,
}

impl Gallery {
    /// The same gallery, for the figures about `topic`.
    pub fn about(&self, topic: &str) -> Self {
        let mut context = self.context.clone();
        context.extend((!context.iter().any(|it| it == topic)).then(|| topic.into()));
        Self { figures: Rc::clone(&self.figures), context }
    }

    /// Adds a figure to the gallery, and returns its markup.
    pub fn hang(&self, figure: Option<Figure>) -> String {
        let Some(figure) = figure else { return String::new() };
        let html = markup::figure(&figure.title, &figure.note, &figure.body);
        self.figures.borrow_mut().push((figure, self.context.clone()));
        html
    }

    /// Side by side.
    pub fn grid(&self, figures: impl IntoIterator<Item = Option<Figure>>) -> String {
        markup::grid(figures.into_iter().map(|figure| self.hang(figure)))
    }

    /// Each is named by its title, and by what tells it from the others with that title.
    pub fn into_pictures(self) -> Vec<Picture> {
        let figures = self.figures.take();
        let title = |figure: &Figure| slug(figure.title.split(':').next().unwrap_or_default());
        let mut topics = HashMap::<_, HashSet<_>>::new();
        for (figure, context) in &figures {
            for level in 0..DEEPEST_CONTEXT {
                topics.entry((title(figure), level)).or_default().insert(context.get(level));
            }
        }
        let mut uses = HashMap::new();
        let picture = |(figure, context): &(Figure, Context)| {
            let levels = context.iter().enumerate().take(DEEPEST_CONTEXT);
            let telling = levels.filter(|&(level, _)| topics[&(title(figure), level)].len() > 1);
            let stem = telling.fold(title(figure), |stem, (_, topic)| stem + "-" + &slug(topic));
            let file_name = match *uses.entry(stem.clone()).and_modify(|n| *n += 1).or_insert(1) {
                1 => format!("{stem}.svg"),
                number => format!("{stem}-{number}.svg"),
            };
            Picture { file_name, svg: figure.standing_alone(context) }
        };
        figures.iter().map(picture).collect()
    }
}

/// The words of `text` without their directories, as part of a file's name.
fn slug(text: &str) -> String {
    let names = Vec::from_iter(text.split(' ').filter_map(|word| word.rsplit('/').next()));
    let text = names.join(" ").to_ascii_lowercase().replace(',', "");
    let words = text.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
    let joined = Vec::from_iter(words).join("-");
    joined[..joined.len().min(LONGEST_SLUG)].trim_end_matches('-').into()
}

impl Figure {
    fn standing_alone(&self, context: &[String]) -> String {
        let note = Vec::from_iter([&self.note].into_iter().chain(context).cloned()).join(" · ");
        let (width, height) = (self.size.0 + 2.0 * MARGIN, self.size.1 + HEADING + MARGIN);
        format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" \
             viewBox=\"0 0 {width} {height}\">\n<title>{title}</title>\n<style>\n{}</style>\n\
             <rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>\n\
             <text class=\"title\" x=\"{MARGIN}\" y=\"24\">{title}</text>\n\
             <text x=\"{MARGIN}\" y=\"42\">{}</text>\n\
             <g transform=\"translate({MARGIN} {HEADING})\">\n{}</g>\n</svg>\n",
            include_str!("picture.css"),
            fitted(&note, self.size.0 * 1.15),
            self.drawing,
            title = fitted(&self.title, self.size.0 * 0.8),
        )
    }
}

/// Escaped, and cut to about `width`.
pub(super) fn fitted(text: &str, width: f64) -> String {
    match text.char_indices().nth((width / LETTER) as usize) {
        Some((end, _)) => escape(&text[..end]) + "…",
        None => escape(text),
    }
}
