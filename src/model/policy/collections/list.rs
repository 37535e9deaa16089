//! A queue of frames or pages that can give up any member in constant time.

use std::marker::PhantomData;

use super::Member;
use crate::model::page::prefetch;

#[derive(Clone, Copy, Debug)]
pub(super) struct Link {
    pub older: u32,
    pub newer: u32,
}

pub(super) const ABSENT: Link = Link { older: u32::MAX, newer: u32::MAX };

/// A ring through `links`. Link 0 joins its two ends, and member `i` has link `i + 1`.
#[derive(Debug)]
pub(crate) struct List<T> {
    links: Vec<Link>,
    len: usize,
    members: PhantomData<T>,
}

impl<T> Default for List<T> {
    fn default() -> Self {
        Self { links: vec![Link { older: 0, newer: 0 }], len: 0, members: PhantomData }
    }
}

impl<T: Member> List<T> {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn contains(&self, member: T) -> bool {
        is_linked(&self.links, member.to_index() + 1)
    }

    pub fn oldest(&self) -> Option<T> {
        Self::member(self.links[0].newer)
    }

    pub fn newest(&self) -> Option<T> {
        Self::member(self.links[0].older)
    }

    /// The neighbour of `member`, which is in the list, towards the newest end.
    pub fn newer(&self, member: T) -> Option<T> {
        Self::member(self.links[member.to_index() + 1].newer)
    }

    /// The same towards the oldest end.
    pub fn older(&self, member: T) -> Option<T> {
        Self::member(self.links[member.to_index() + 1].older)
    }

    /// The members, from the oldest to the newest.
    pub fn iter(&self) -> impl Iterator<Item = T> {
        std::iter::successors(self.oldest(), |&member| self.newer(member))
    }

    #[inline]
    pub fn prefetch(&self, member: T) {
        prefetch(&self.links, member.to_index() + 1);
    }

    /// Makes `member` the newest, whether or not it was in the list.
    #[inline(always)]
    pub fn renew(&mut self, member: T) {
        self.remove(member);
        self.push_newest(member);
    }

    #[inline(always)]
    pub fn push_newest(&mut self, member: T) {
        debug_assert!(!self.contains(member));
        let at = member.to_index() + 1;
        if at >= self.links.len() {
            self.grow_to(at);
        }
        link(&mut self.links, at, 0);
        self.len += 1;
    }

    #[cold]
    fn grow_to(&mut self, at: usize) {
        self.links.resize((at + 1).next_multiple_of(64), ABSENT);
    }

    /// Returns whether `member` was in the list.
    #[inline(always)]
    pub fn remove(&mut self, member: T) -> bool {
        if !self.contains(member) {
            return false;
        }
        unlink(&mut self.links, member.to_index() + 1);
        self.len -= 1;
        true
    }

    #[inline(always)]
    pub fn pop_oldest(&mut self) -> Option<T> {
        let oldest = self.oldest()?;
        unlink(&mut self.links, oldest.to_index() + 1);
        self.len -= 1;
        Some(oldest)
    }

    /// Turns the ring until `member`, which is in the list, is the oldest.
    #[inline]
    pub fn rotate_to(&mut self, member: T) {
        unlink(&mut self.links, 0);
        link(&mut self.links, 0, member.to_index() + 1);
    }

    pub fn pop_newest(&mut self) -> Option<T> {
        let newest = self.newest()?;
        self.remove(newest);
        Some(newest)
    }

    fn member(link: u32) -> Option<T> {
        (link != 0).then(|| T::from_index(link as usize - 1))
    }
}

#[inline(always)]
pub(super) fn is_linked(links: &[Link], at: usize) -> bool {
    links.get(at).is_some_and(|link| link.older != ABSENT.older)
}

/// Puts `at` just before `joint`, which makes it the newest of a ring whose ends that joins.
#[inline(always)]
pub(super) fn link(links: &mut [Link], at: usize, joint: usize) {
    let older = std::mem::replace(&mut links[joint].older, at as u32);
    links[at] = Link { older, newer: joint as u32 };
    links[older as usize].newer = at as u32;
}

#[inline(always)]
pub(super) fn unlink(links: &mut [Link], at: usize) {
    let Link { older, newer } = std::mem::replace(&mut links[at], ABSENT);
    links[older as usize].newer = newer;
    links[newer as usize].older = older;
}
