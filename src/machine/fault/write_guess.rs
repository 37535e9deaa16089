//! Guesses whether the pages that a space reads will be written too.
//!
//! A page that comes in for a read is write-protected, so a write takes a second trip. If that
//! happens often, it costs less to map such pages writable, and to save some of them needlessly.

/// Pages are taken as written while more than this share of the protected ones are.
const THRESHOLD: f32 = 0.2;
/// Meanwhile one in this many is still protected, to keep the share up to date.
const TRIAL_EVERY: u32 = 32;
/// The weight of the latest page in that share.
const WEIGHT: f32 = 0.01;

#[derive(Default)]
pub(crate) struct WriteGuess {
    written: f32,
    guesses: u32,
}

impl WriteGuess {
    /// Call this once for each clean page that is mapped for a read.
    pub fn takes_as_written(&mut self) -> bool {
        self.guesses = (self.guesses + 1) % TRIAL_EVERY;
        let is_taken = self.written > THRESHOLD && self.guesses != 0;
        if !is_taken {
            self.written *= 1.0 - WEIGHT;
        }
        is_taken
    }

    /// A write has hit a page's protection.
    pub fn note_write(&mut self) {
        self.written = (self.written + WEIGHT).min(1.0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many of the pages are protected, if one in `period` of those is written.
    fn protected(guess: &mut WriteGuess, pages: usize, period: usize) -> usize {
        let mut count: usize = 0;
        for _ in 0..pages {
            if !guess.takes_as_written() {
                count += 1;
                if count.is_multiple_of(period) {
                    guess.note_write();
                }
            }
        }
        count
    }

    #[test]
    fn it_follows_a_program_that_starts_and_stops_writing() {
        let mut guess = WriteGuess::default();
        assert_eq!(protected(&mut guess, 5000, 10), 5000);
        assert!(protected(&mut guess, 5000, 1) < 200);
        protected(&mut guess, 6000, usize::MAX);
        assert_eq!(protected(&mut guess, 1000, usize::MAX), 1000);
    }
}
