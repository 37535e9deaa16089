//! A series of bounded size that stays even however long the run is.

/// Keeps every n-th item, and doubles n whenever it is full.
#[derive(Debug)]
pub(super) struct Thinned<T> {
    pub items: Vec<T>,
    offered: u64,
    doublings: u32,
}

impl<T> Default for Thinned<T> {
    fn default() -> Self {
        Self { items: Vec::new(), offered: 0, doublings: 0 }
    }
}

impl<T> Thinned<T> {
    pub fn offer(&mut self, most: usize, item: impl FnOnce() -> T) {
        self.offer_as(self.offered, most, item);
    }

    /// Each `number` is one more than the last, and `most` is even. Series that begin at different
    /// numbers keep the same ones.
    pub fn offer_as(&mut self, number: u64, most: usize, item: impl FnOnce() -> T) {
        if number.trailing_zeros() >= self.doublings && self.items.len() == most {
            self.doublings += 1;
            let mut is_dropped = number.trailing_zeros() >= self.doublings;
            self.items.retain(|_| {
                is_dropped = !is_dropped;
                !is_dropped
            });
        }
        if number.trailing_zeros() >= self.doublings {
            self.items.push(item());
        }
        self.offered += 1;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_series_is_thinned_evenly() {
        let mut series = Thinned::default();
        (0..100).for_each(|item| series.offer(8, || item));
        assert_eq!(series.items, [0, 16, 32, 48, 64, 80, 96]);
    }

    #[test]
    fn series_that_begin_at_different_numbers_keep_the_same_ones() {
        for first in 1..16 {
            let mut series = Thinned::default();
            (first..100).for_each(|item| series.offer_as(item, 8, || item));
            assert_eq!(series.items, [16, 32, 48, 64, 80, 96]);
        }
    }
}
