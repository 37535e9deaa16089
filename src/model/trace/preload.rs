//! Pages that are in memory before a trace begins.

use std::str::FromStr;

use rustc_hash::FxHashSet;

use super::error::{Problem, Quoted};
use super::numbering::Id;
use super::sink::Sink;
use super::text::{parse_id, split_access, tokens};
use crate::model::page::Access;

/// Distinct pages, in the order of their loading.
#[derive(Clone, Debug, Default)]
pub struct Preload(Vec<(String, Access)>);

impl FromStr for Preload {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (mut pages, mut seen) = (Vec::new(), FxHashSet::default());
        for (page, access) in text.lines().flat_map(tokens).map(split_access) {
            if !seen.insert(parse_id(page)?.label()) {
                return Err(format!("{} comes twice, and a page has one frame", Quoted(page)));
            }
            pages.push((page.into(), access));
        }
        Ok(Self(pages))
    }
}

impl Preload {
    pub fn pages(&self) -> usize {
        self.0.len()
    }

    pub(super) fn push_into(&self, sink: &mut Sink) -> Result<(), Problem> {
        for (page, access) in &self.0 {
            let id = parse_id(page)?;
            if matches!(id, Id::Word(_)) && sink.about.addressing.is_some() {
                return Err(Problem::new(format!(
                    "its pages are numbers, and {} in --preload is not one; write hex like 0x1f",
                    Quoted(page)
                )));
            }
            sink.pages.push(id, *access);
        }
        Ok(())
    }
}
