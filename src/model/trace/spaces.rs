//! Address spaces: two processes or volumes at the same addresses share no page.
//!
//! A page's space and the high bits of its number make a segment. The segment's index takes their
//! place, so that a page is still one number.

use rustc_hash::FxHashMap;

use crate::model::page::Label;

const LOW_BITS: u32 = 36;
/// Keeps packed numbers clear of the pages that have no space.
const PACKED: u64 = 1 << 63;
/// Follows each part of a name. No line holds it.
const SEPARATOR: char = '\u{1f}';

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Space(usize);

#[derive(Clone, Debug, Default)]
pub(super) struct Spaces {
    names: Vec<Box<str>>,
    by_name: FxHashMap<Box<str>, Space>,
    segments: Vec<(Space, u64)>,
    by_segment: FxHashMap<(Space, u64), u64>,
    name: String,
}

impl Spaces {
    pub fn named<'a>(&mut self, parts: impl IntoIterator<Item = &'a str>) -> Space {
        self.name.clear();
        for part in parts {
            self.name.push_str(part);
            self.name.push(SEPARATOR);
        }
        self.by_name.get(&*self.name).copied().unwrap_or_else(|| {
            let space = Space(self.names.len());
            self.names.push(self.name.as_str().into());
            self.by_name.insert(self.name.as_str().into(), space);
            space
        })
    }

    /// The last page whose packed number follows on from that of `page`.
    pub fn end_of_segment(page: u64) -> u64 {
        page | ((1 << LOW_BITS) - 1)
    }

    pub fn pack(&mut self, space: Space, page: u64) -> Label {
        let segment = (space, page >> LOW_BITS);
        let index = *self.by_segment.entry(segment).or_insert_with(|| {
            self.segments.push(segment);
            self.segments.len() as u64 - 1
        });
        PACKED | index << LOW_BITS | page & Self::end_of_segment(0)
    }

    pub fn pack_word(&self, space: Space, word: &str) -> String {
        format!("{}{word}", self.names[space.0])
    }

    /// What goes before the page's number in its name, like `310:`, and that number.
    pub fn unpack(&self, label: Label) -> (String, u64) {
        let index = label.checked_sub(PACKED).map(|packed| (packed >> LOW_BITS) as usize);
        match index.and_then(|index| self.segments.get(index)) {
            Some(&(space, high)) => (
                Self::readable(&self.names[space.0]),
                high << LOW_BITS | label & Self::end_of_segment(0),
            ),
            None => (String::new(), label),
        }
    }

    pub fn readable(packed_word: &str) -> String {
        packed_word.replace(SEPARATOR, ":")
    }
}
