//! A set of small numbers that finds the one before any number in a few steps.

/// The lowest level has a bit for each number, and each other a bit for each word below it.
pub(super) struct Positions {
    levels: Vec<Vec<u64>>,
}

impl Positions {
    pub fn below(limit: usize) -> Self {
        let first = limit.div_ceil(64).max(1);
        let widths =
            std::iter::successors(Some(first), |&words| (words > 1).then(|| words.div_ceil(64)));
        Self { levels: widths.map(|words| vec![0; words]).collect() }
    }

    #[inline]
    pub fn insert(&mut self, mut position: usize) {
        for level in &mut self.levels {
            let word = &mut level[position / 64];
            if std::mem::replace(word, *word | 1 << (position % 64)) != 0 {
                return;
            }
            position /= 64;
        }
    }

    #[inline]
    pub fn remove(&mut self, mut position: usize) {
        for level in &mut self.levels {
            level[position / 64] &= !(1 << (position % 64));
            if level[position / 64] != 0 {
                return;
            }
            position /= 64;
        }
    }

    /// The greatest member that is at most `position`.
    #[inline]
    pub fn last_up_to(&self, mut position: usize) -> Option<usize> {
        for (height, level) in self.levels.iter().enumerate() {
            let earlier = level[position / 64] << (63 - position % 64);
            if earlier != 0 {
                let found = position - earlier.leading_zeros() as usize;
                let below = self.levels[..height].iter().rev();
                return Some(below.fold(found, |at, level| at * 64 + level[at].ilog2() as usize));
            }
            position = (position / 64).checked_sub(1)?;
        }
        None
    }
}
