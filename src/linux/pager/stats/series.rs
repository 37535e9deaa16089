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
        if self.offered.trailing_zeros() >= self.doublings {
            if self.items.len() == most {
                let mut is_kept = false;
                self.items.retain(|_| {
                    is_kept = !is_kept;
                    is_kept
                });
                self.doublings += 1;
            }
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
}
