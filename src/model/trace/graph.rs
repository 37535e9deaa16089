//! Access graphs: an edge a line.

use std::path::Path;

use super::error::{Problem, Quoted};
use super::text::{Lines, as_utf8, parse_id, tokens};
use super::{MAX_PAGES, Options, Source, TraceError};
use crate::model::policy::Edges;

const HEADERS: &[&str] = &["from to", "source target", "src dst", "source destination"];

/// Pages are named as in a trace of ids, so that their labels match.
pub fn read_graph(path: &Path) -> Result<Edges, TraceError> {
    let source = Source::file(path, Options::default());
    edges(&source).map_err(|problem| problem.in_file(source.name()))
}

pub(super) fn edges(source: &Source) -> Result<Edges, Problem> {
    let mut lines = Lines::new(as_utf8(source.content()?)?.bytes);
    let mut edges = Vec::new();
    while let Some((number, line)) = lines.next_line()? {
        let ends: Vec<&str> = tokens(line).filter(|token| !matches!(*token, "-" | "--")).collect();
        let label =
            |end| parse_id(end).map(|id| id.label()).map_err(|why| Problem::at(number, why));
        match ends[..] {
            [] => {}
            _ if edges.is_empty() && HEADERS.contains(&&*ends.join(" ").to_lowercase()) => {}
            [_, _] if edges.len() == MAX_PAGES => {
                return Err(Problem::at(number, format!("a graph has at most {MAX_PAGES} edges")));
            }
            [from, to] => edges.push((label(from)?, label(to)?)),
            _ => {
                let cause = format!("{} is no edge; write two pages, like `3 7`", Quoted(line));
                return Err(Problem::at(number, cause));
            }
        }
    }
    match edges.is_empty() {
        true => Err(Problem::new("it holds no edges; write two pages a line, like `3 7`")),
        false => Ok(edges.into()),
    }
}
