//! Finds runs of faults with a steady stride, and sizes their windows.

use crate::machine::address::Address;

const STREAMS: usize = 8;
const RECENT_FAULTS: usize = 16;
/// In pages.
const LONGEST_STRIDE: i64 = 256;
const FIRST_WINDOW: usize = 4;

/// Pages are numbers here, so that strides can be negative.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Stream {
    /// The fault that began the current window, and the pages fetched beyond it.
    start: i64,
    stride: i64,
    pub window: usize,
    pub fetched: usize,
    pub writes: bool,
}

impl Stream {
    /// The page so many strides beyond its start.
    pub fn address(&self, steps: usize, page_size: u64) -> Address {
        Address(((self.start + steps as i64 * self.stride) as u64).wrapping_mul(page_size))
    }

    /// How many strides beyond its start `page` lies, if it is on the stream's way.
    fn steps_to(&self, page: i64) -> Option<usize> {
        let steps = (page - self.start)
            .checked_div(self.stride)
            .filter(|steps| self.start + steps * self.stride == page)?;
        usize::try_from(steps).ok().filter(|&steps| steps <= self.window + 1)
    }
}

#[derive(Debug, Default)]
pub(crate) struct Streams {
    /// The most recently used first.
    streams: [Stream; STREAMS],
    recent: [i64; RECENT_FAULTS],
}

impl Streams {
    /// The stream whose first fetched page this is.
    pub fn just_begun_at(&mut self, page: i64) -> Option<&mut Stream> {
        self.streams.iter_mut().find(|stream| stream.steps_to(page) == Some(1))
    }

    /// Returns the stream that this fault continues or begins, and how many fetched pages it has passed.
    pub fn follow(&mut self, page: i64, most: usize) -> Option<(&mut Stream, usize)> {
        let found = self
            .streams
            .iter()
            .enumerate()
            .find_map(|(index, stream)| Some((index, stream.steps_to(page)?)));
        let (index, stream, passed) = match found {
            // The same page again, which was evicted before its thread ran.
            Some((index, 0)) => (index, self.streams[index], 0),
            Some((index, steps)) => {
                // A fault inside the window means that pages were evicted before they were used.
                let before = self.streams[index];
                let window =
                    if steps > before.window { 2 * before.window } else { before.window / 2 };
                (
                    index,
                    Stream { start: page, window: window.clamp(1, most), ..before },
                    before.fetched.min(steps - 1),
                )
            }
            None => {
                let recent = self.recent;
                self.recent.rotate_right(1);
                self.recent[0] = page;
                let is_run = |&stride: &i64| {
                    // Among scattered faults, three in step are still common.
                    (1..=LONGEST_STRIDE).contains(&stride.abs())
                        && [2, 3].iter().all(|steps| recent.contains(&(page - steps * stride)))
                };
                let stride = recent.iter().map(|earlier| page - earlier).find(is_run)?;
                (
                    STREAMS - 1,
                    Stream {
                        start: page,
                        stride,
                        window: FIRST_WINDOW.min(most),
                        fetched: 0,
                        writes: false,
                    },
                    0,
                )
            }
        };
        self.streams[..=index].rotate_right(1);
        self.streams[0] = stream;
        Some((&mut self.streams[0], passed))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The windows that the faults of a scan get, when each fault is at the first page not fetched.
    fn windows(streams: &mut Streams, mut page: i64, stride: i64, faults: usize) -> Vec<usize> {
        let mut next = || {
            let window = streams.follow(page, 32).map_or(0, |(stream, _)| stream.window);
            page += stride * (window as i64 + 1);
            window
        };
        (0..faults).map(|_| next()).collect()
    }

    #[test]
    fn the_window_of_a_run_doubles_in_either_direction_and_at_any_stride() {
        for stride in [1, -1, 7, -64] {
            assert_eq!(
                windows(&mut Streams::default(), 100_000, stride, 8),
                [0, 0, 0, 4, 8, 16, 32, 32]
            );
        }
        assert_eq!(windows(&mut Streams::default(), 100_000, 7919, 5), [0; 5]);
    }

    #[test]
    fn a_fault_inside_the_window_halves_it() {
        let mut streams = Streams::default();
        windows(&mut streams, 1000, 1, 6);
        let start = streams.streams[0].start;
        assert_eq!(streams.follow(start + 3, 32).map(|(stream, _)| stream.window), Some(8));
    }
}
