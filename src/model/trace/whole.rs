//! A trace held in memory, for whatever needs the future.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::error::Problem;
use super::sink::Sink;
use super::spaces::Spaces;
use super::{About, Chunk, Event, MAX_HELD_REFERENCES, Reader, Touch, TraceError};
use crate::model::page::{Job, Label, Page, Reference};
use crate::model::policy::Edges;
use crate::model::prefetch::Tape;

#[derive(Clone, Debug)]
pub struct Trace {
    pub about: About,
    /// All of the trace, as one chunk.
    pub content: Chunk,
    words: FxHashMap<Label, Box<str>>,
    spaces: Spaces,
    addresses: Vec<u64>,
}

/// A reference of a recorded run, as a run that repeats it can recognise it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Foreseen {
    pub label: Label,
    /// A position among the references, or [`Reference::NEVER`].
    pub next_use: u64,
}

/// When the page of each reference and event is used next. A discard ends a page's future.
pub struct NextUses {
    references: Vec<u32>,
    events: Vec<u32>,
}

impl NextUses {
    const NEVER: u32 = u32::MAX;

    #[inline]
    pub fn of_reference(&self, position: usize) -> u64 {
        Self::widen(self.references[position])
    }

    /// The next use of the page that this event loads.
    pub fn of_event(&self, index: usize) -> u64 {
        Self::widen(self.events[index])
    }

    #[inline]
    fn widen(position: u32) -> u64 {
        if position == Self::NEVER { Reference::NEVER } else { position.into() }
    }
}

impl Trace {
    pub(super) fn load(
        mut reader: Reader,
        mut go_on: impl FnMut(&About) -> bool,
    ) -> Result<Self, TraceError> {
        let mut content = Chunk::default();
        while let Some(chunk) = reader.next_chunk()? {
            let before = content.references.len();
            content.events.extend(chunk.events.iter().map(|&(at, event)| (before + at, event)));
            content.references.extend_from_slice(&chunk.references);
            if content.len() as u64 + reader.sink.runs.references() > MAX_HELD_REFERENCES {
                let cause = format!(
                    "it has more than {MAX_HELD_REFERENCES} references, the limit for what needs \
                     the future; use a part of it, or only online policies"
                );
                return Err(Problem::new(cause).in_file(&reader.about().name));
            }
            if reader.about().references > 0 && !go_on(reader.about()) {
                break;
            }
        }
        let Sink { about, pages, spaces, addresses, .. } = reader.sink;
        Ok(Self { about, content, words: pages.into_words(), spaces, addresses })
    }

    pub fn next_uses(&self) -> NextUses {
        let Chunk { references, events } = &self.content;
        let mut uses = NextUses {
            references: vec![0; references.len()],
            events: vec![NextUses::NEVER; events.len()],
        };
        let mut upcoming = vec![NextUses::NEVER; self.about.pages as usize];
        let mut end = references.len();
        // Every trace starts with an event, which introduces its first page.
        for (index, &(start, event)) in events.iter().enumerate().rev() {
            for position in (start..end).rev() {
                let next = &mut upcoming[references[position].page().index()];
                uses.references[position] = std::mem::replace(next, position as u32);
            }
            end = start;
            match event {
                Event::Discard(page) => upcoming[page.index()] = NextUses::NEVER,
                Event::Wire(page, _) | Event::Inherited { page, .. } => {
                    uses.events[index] = upcoming[page.index()];
                }
                _ => {}
            }
        }
        uses
    }

    /// Each reference in order, with the job and the label of its page.
    pub fn labelled(&self) -> impl Iterator<Item = (Touch, Job, Label)> {
        let mut names = vec![(Job::new(0), 0); self.about.pages as usize];
        let mut events = self.content.events.iter().peekable();
        self.content.references.iter().enumerate().map(move |(position, &touch)| {
            while let Some((_, event)) = events.next_if(|(at, _)| *at <= position) {
                if let Event::NewPage { page, job, label }
                | Event::Inherited { page, job, label, .. } = *event
                {
                    names[page.index()] = (job, label);
                }
            }
            let (job, label) = names[touch.page().index()];
            (touch, job, label)
        })
    }

    /// The future of a run that repeats this one.
    pub fn foresee(&self) -> Vec<Foreseen> {
        let uses = self.next_uses();
        let foreseen = self.labelled().enumerate().map(|(position, (_, _, label))| Foreseen {
            label,
            next_use: uses.of_reference(position),
        });
        foreseen.collect()
    }

    /// What the prefetcher `future` follows.
    pub fn tape(&self) -> Arc<Tape> {
        let (mut tape, mut labels) = (Tape::default(), FxHashSet::default());
        // Each page's label and last cue.
        let mut pages = vec![(0, None); self.about.pages as usize];
        for (run, event) in self.content.runs() {
            for touch in run {
                let (label, cue) = &mut pages[touch.page().index()];
                let is_replacement = cue.is_none() && !labels.insert(*label);
                *cue = Some(tape.push(*label, touch.access(), is_replacement));
            }
            match event {
                Some(Event::NewPage { page, label, .. }) => pages[page.index()] = (label, None),
                Some(Event::Inherited { page, label, from, .. }) => {
                    pages[page.index()] = (label, pages[from.index()].1)
                }
                Some(Event::Dirtied(page)) => {
                    pages[page.index()].1.into_iter().for_each(|cue| tape.note_write(cue))
                }
                _ => {}
            }
        }
        tape.finish()
    }

    /// The bare string of pages: numbered from 0 in order of first use, and no number used twice.
    pub fn page_string(&self) -> Vec<Page> {
        let mut numbers = vec![None; self.about.pages as usize];
        let mut fresh = (0..).map(Page::new);
        let mut string = Vec::with_capacity(self.content.references.len());
        for (run, event) in self.content.runs() {
            string.extend(run.iter().filter_map(|touch| {
                let number = &mut numbers[touch.page().index()];
                *number = number.or_else(|| fresh.next());
                *number
            }));
            if let Some(Event::Discard(page)) = event {
                numbers[page.index()] = None;
            }
        }
        string
    }

    /// The access graph of the trace's own successive pairs, each once.
    pub fn successive_pairs(&self) -> Edges {
        let (mut seen, mut previous) = (FxHashSet::default(), None);
        let pairs = self.labelled().filter_map(|(_, _, to)| Some((previous.replace(to)?, to)));
        pairs.filter(|&(from, to)| from != to && seen.insert((from, to))).collect()
    }

    /// A page as the trace calls it.
    pub fn name_of(&self, label: Label) -> String {
        if let Some(word) = self.words.get(&label) {
            return Spaces::readable(word);
        }
        let (space, page) = self.spaces.unpack(label);
        match self.about.has_addresses {
            true => format!("{space}{page:#x}"),
            false => format!("{space}{page}"),
        }
    }

    /// The address of one of the first references, preloaded ones apart, and its offset in its page.
    pub fn address_of(&self, position: usize) -> Option<(String, String)> {
        let (address, unit) = (*self.addresses.get(position)?, self.about.addressing?);
        let written =
            |number| if unit.is_hex { format!("{number:#x}") } else { format!("{number}") };
        Some((written(address), written(address % unit.page_size)))
    }
}
