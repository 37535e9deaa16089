//! Numbered queues of frames, where a frame is in at most one.

use super::Table;
use super::list::{ABSENT, Link, is_linked, link, unlink};
use crate::model::page::{Frame, prefetch};

pub(crate) struct Levels {
    /// The rings of all queues: first the link that joins the ends of each, then one for each frame.
    links: Vec<Link>,
    lengths: Vec<usize>,
    levels: Table<Frame, u8>,
}

impl Levels {
    pub fn new(count: u8) -> Self {
        let links = (0..count.into()).map(|joint| Link { older: joint, newer: joint }).collect();
        Self { links, lengths: vec![0; count.into()], levels: Table::default() }
    }

    pub fn count(&self) -> usize {
        self.lengths.len()
    }

    pub fn len(&self, level: usize) -> usize {
        self.lengths[level]
    }

    pub fn oldest(&self, level: usize) -> Option<Frame> {
        self.newer(level)
    }

    pub fn iter(&self, level: usize) -> impl Iterator<Item = Frame> {
        std::iter::successors(self.oldest(level), |&frame| self.newer(self.link_of(frame)))
    }

    pub fn level_of(&self, member: Frame) -> usize {
        self.levels.get(member).into()
    }

    #[inline]
    pub fn prefetch(&self, frame: Frame) {
        prefetch(&self.links, self.link_of(frame));
        self.levels.prefetch(frame);
    }

    /// Makes `frame` the newest of `level`, wherever it was.
    #[inline(always)]
    pub fn put(&mut self, frame: Frame, level: usize) {
        let at = self.link_of(frame);
        if at >= self.links.len() {
            self.links.resize(at + 1, ABSENT);
        }
        self.remove(frame);
        link(&mut self.links, at, level);
        self.lengths[level] += 1;
        *self.levels.at(frame) = level as u8;
    }

    #[inline(always)]
    pub fn remove(&mut self, frame: Frame) {
        let (at, level) = (self.link_of(frame), self.level_of(frame));
        if is_linked(&self.links, at) {
            unlink(&mut self.links, at);
            self.lengths[level] -= 1;
        }
    }

    /// The oldest frame of the lowest level that has one.
    #[inline]
    pub fn pop_lowest(&mut self) -> Option<Frame> {
        let frame = (0..self.count()).find_map(|level| self.oldest(level))?;
        self.remove(frame);
        Some(frame)
    }

    fn link_of(&self, frame: Frame) -> usize {
        self.count() + frame.index()
    }

    fn newer(&self, link: usize) -> Option<Frame> {
        (self.links[link].newer as usize).checked_sub(self.count()).map(Frame::new)
    }
}
