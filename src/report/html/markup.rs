//! The pieces of a page. Every text that passes through here is escaped.

use crate::report::table::Table;
use crate::result::text::printable;

/// Text that is safe between tags and inside a quoted attribute.
pub(super) fn escape(text: &str) -> String {
    html_escape::encode_quoted_attribute(&printable(text)).into_owned()
}

/// `<tag class="class">text</tag>`.
pub(super) fn element(tag: &str, class: &str, text: &str) -> String {
    format!("<{tag} class=\"{class}\">{}</{tag}>\n", escape(text))
}

/// A section about one trace or command. `body` is markup.
pub(super) fn section(kind: &str, name: &str, body: &str) -> String {
    format!(
        "<section>\n{}{}{body}</section>\n",
        element("p", "kind", kind),
        element("h2", "name", name)
    )
}

/// `body` is markup.
pub(super) fn fold(summary: &str, is_open: bool, body: &str) -> String {
    let open = if is_open { " open" } else { "" };
    format!("<details{open}><summary>{}</summary>\n{body}</details>\n", escape(summary))
}

/// `body` is markup.
pub(super) fn figure(title: &str, note: &str, body: &str) -> String {
    let (title, note) = (escape(title), escape(note));
    format!("<figure><figcaption><b>{title}</b><span>{note}</span></figcaption>\n{body}</figure>\n")
}

/// Figures side by side, as markup.
pub(super) fn grid(figures: impl Iterator<Item = String>) -> String {
    match String::from_iter(figures) {
        figures if figures.is_empty() => figures,
        figures => format!("<div class=\"grid\">\n{figures}</div>\n"),
    }
}

/// A headline figure.
pub(super) struct Tile {
    pub label: &'static str,
    pub value: String,
    pub detail: String,
}

pub(super) fn tiles(tiles: impl IntoIterator<Item = Tile>) -> String {
    let tile = |Tile { label, value, detail }| {
        let (value, detail) = (escape(&value), escape(&detail));
        format!("<div><dt>{label}</dt><dd>{value}<small>{detail}</small></dd></div>\n")
    };
    format!("<dl class=\"tiles\">\n{}</dl>\n", tiles.into_iter().map(tile).collect::<String>())
}

pub(super) fn notes(notes: impl IntoIterator<Item = String>) -> String {
    notes.into_iter().map(|note| element("p", "note", &note)).collect()
}

pub(super) fn table(table: &Table) -> String {
    let row = |tag: &str, row: Option<usize>| {
        let cells = table.columns.iter().map(|column| {
            let text =
                row.map_or(column.heading, |row| column.cells.get(row).map_or("", String::as_str));
            let class = if column.is_numeric { " class=\"number\"" } else { "" };
            format!("<{tag}{class}>{}</{tag}>", escape(text))
        });
        format!("<tr>{}</tr>\n", cells.collect::<String>())
    };
    let rows = table.columns.first().map_or(0, |column| column.cells.len());
    let body: String = (0..rows).map(|at| row("td", Some(at))).collect();
    let head = row("th", None);
    format!(
        "<div class=\"sheet\"><table><thead>{head}</thead><tbody>\n{body}</tbody></table></div>\n"
    )
}
