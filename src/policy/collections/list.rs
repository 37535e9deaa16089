//! A queue of frames or pages that can give up any member in constant time.

use std::marker::PhantomData;

use super::Member;

#[derive(Clone, Copy, Debug)]
struct Link {
    older: u32,
    newer: u32,
}

const ABSENT: Link = Link { older: u32::MAX, newer: u32::MAX };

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
        self.links.get(member.to_index() + 1).is_some_and(|link| link.older != ABSENT.older)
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

    /// From the oldest to the newest.
    pub fn iter(&self) -> impl Iterator<Item = T> {
        std::iter::successors(self.oldest(), |&member| self.newer(member))
    }

    /// Makes `member` the newest, whether or not it was in the list.
    #[inline]
    pub fn renew(&mut self, member: T) {
        self.remove(member);
        self.push_newest(member);
    }

    #[inline]
    pub fn push_newest(&mut self, member: T) {
        debug_assert!(!self.contains(member));
        let at = member.to_index() + 1;
        if at >= self.links.len() {
            self.links.resize(at + 1, ABSENT);
        }
        let older = self.links[0].older;
        self.links[at] = Link { older, newer: 0 };
        self.links[older as usize].newer = at as u32;
        self.links[0].older = at as u32;
        self.len += 1;
    }

    /// Returns whether `member` was in the list.
    #[inline]
    pub fn remove(&mut self, member: T) -> bool {
        if !self.contains(member) {
            return false;
        }
        let Link { older, newer } =
            std::mem::replace(&mut self.links[member.to_index() + 1], ABSENT);
        self.links[older as usize].newer = newer;
        self.links[newer as usize].older = older;
        self.len -= 1;
        true
    }

    #[inline]
    pub fn pop_oldest(&mut self) -> Option<T> {
        let oldest = self.oldest()?;
        self.remove(oldest);
        Some(oldest)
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
