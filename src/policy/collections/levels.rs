//! Numbered queues of frames, where a frame is in at most one.

use super::{List, Table};
use crate::page::Frame;

pub(crate) struct Levels {
    queues: Vec<List<Frame>>,
    levels: Table<Frame, u8>,
}

impl Levels {
    pub fn new(count: u8) -> Self {
        Self { queues: (0..count).map(|_| List::default()).collect(), levels: Table::default() }
    }

    pub fn count(&self) -> usize {
        self.queues.len()
    }

    pub fn len(&self, level: usize) -> usize {
        self.queues[level].len()
    }

    pub fn oldest(&self, level: usize) -> Option<Frame> {
        self.queues[level].oldest()
    }

    pub fn iter(&self, level: usize) -> impl Iterator<Item = Frame> {
        self.queues[level].iter()
    }

    pub fn level_of(&self, member: Frame) -> usize {
        self.levels.get(member).into()
    }

    /// Makes `frame` the newest of `level`, wherever it was.
    pub fn put(&mut self, frame: Frame, level: usize) {
        self.remove(frame);
        self.queues[level].push_newest(frame);
        *self.levels.at(frame) = level as u8;
    }

    pub fn remove(&mut self, frame: Frame) {
        let level = self.level_of(frame);
        self.queues[level].remove(frame);
    }

    /// The oldest frame of the lowest level that has one.
    pub fn pop_lowest(&mut self) -> Option<Frame> {
        self.queues.iter_mut().find_map(List::pop_oldest)
    }
}
