//! LRU's fault rate at each size, from the working-set function of a steady program.
//!
//! w(T) is how many pages are used in a time T. Its slope at T is the rate of references to pages
//! that were not used for that long, which are the faults of a memory of w(T) frames (Denning).

/// The method's own error, as a share of a rate.
const RATE_ERROR: f64 = 0.05;
/// Rounds that differ by more than this share, and by more than so many pages, are not steady.
const UNSTEADY_SHARE: f64 = 0.2;
const UNSTEADY_PAGES: f64 = 256.0;

/// How many pages had been used, so long after their bits were cleared.
#[derive(Clone, Copy, Debug)]
pub struct Reading {
    pub seconds: f64,
    pub pages: f64,
}

/// Faults a second.
#[derive(Clone, Copy, Debug)]
pub struct Rate {
    pub frames: f64,
    pub likely: f64,
    pub low: f64,
    pub high: f64,
}

/// Rounds of readings. Each starts with a clearing, and reads at about the same times.
#[derive(Default)]
pub struct WorkingSets {
    pub rounds: Vec<Vec<Reading>>,
}

impl WorkingSets {
    /// The fault rate at each size, from the smallest. It never rises.
    pub fn rates(&self) -> Vec<Rate> {
        let mut rates: Vec<(Rate, f64)> = Vec::new();
        for (mut rate, mut seconds) in (1..).map_while(|index| self.rate_before(index)) {
            // Noise can bend w(T) the wrong way, and then neighbours are pooled.
            while let Some((last, weight)) =
                rates.pop_if(|(last, _)| last.likely < rate.likely || last.frames >= rate.frames)
            {
                let mean = |of: fn(&Rate) -> f64| {
                    (of(&last) * weight + of(&rate) * seconds) / (weight + seconds)
                };
                rate = Rate {
                    frames: mean(|it| it.frames),
                    likely: mean(|it| it.likely),
                    low: mean(|it| it.low),
                    high: mean(|it| it.high),
                };
                seconds += weight;
            }
            rates.push((rate, seconds));
        }
        rates.into_iter().map(|(rate, _)| rate).collect()
    }

    /// The least and the most pages that two rounds used in the same time, if those differ much.
    pub fn unsteadiness(&self) -> Option<(Reading, Reading)> {
        let ends = self.rounds.iter().filter_map(|round| round.len().checked_sub(1));
        ends.into_iter().find_map(|index| {
            let mut readings =
                Vec::from_iter(self.rounds.iter().filter_map(|round| round.get(index).copied()));
            readings.sort_by(|a, b| a.pages.total_cmp(&b.pages));
            // Of many rounds, one may have been disturbed.
            let spared = readings.len() / 8;
            let (least, most) = (readings[spared], readings[readings.len() - 1 - spared]);
            let allowed = UNSTEADY_PAGES.max(
                UNSTEADY_SHARE * (most.pages + least.pages) / 2.0 * (readings.len() as f64).ln(),
            );
            (most.pages - least.pages > allowed).then_some((least, most))
        })
    }

    /// The slope that ends at each round's reading `index`, and the time that it rests on.
    fn rate_before(&self, index: usize) -> Option<(Rate, f64)> {
        let spans =
            self.rounds.iter().filter_map(|round| Some((round.get(index)?, round[index - 1])));
        let spans = Vec::from_iter(spans.map(|(end, start)| {
            (end.seconds - start.seconds, end.pages - start.pages, (end.pages + start.pages) / 2.0)
        }));
        let seconds =
            Some(spans.iter().map(|span| span.0).sum::<f64>()).filter(|&sum| sum > 0.0)?;
        let pages = spans.iter().map(|span| span.1).sum::<f64>().max(0.0);
        let (likely, count) = (pages / seconds, spans.len() as f64);
        let squares = spans.iter().map(|span| (span.1 - likely * span.0).powi(2)).sum::<f64>();
        // The rounds' own spread, or that of counting rare events if it is more.
        let variance = (squares * count / (count - 1.0).max(1.0)).max(pages + 2.0);
        let error = ((2.0 + 2.0 / count) * variance.sqrt() / seconds).hypot(RATE_ERROR * likely);
        let frames = spans.iter().map(|span| span.2 * span.0).sum::<f64>() / seconds;
        Some((
            Rate { frames, likely, low: (likely - error).max(0.0), high: likely + error },
            seconds,
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The readings of a program that makes 10,000 references a second, evenly over `pages`.
    fn round(pages: f64) -> Vec<Reading> {
        let times = (0..20).map(|step| 0.01 * 1.3f64.powi(step));
        times
            .map(|seconds| Reading {
                seconds,
                pages: pages * (1.0 - (-1e4 * seconds / pages).exp()),
            })
            .collect()
    }

    #[test]
    fn the_slope_is_the_miss_rate_of_uniform_references() {
        let sets = WorkingSets { rounds: vec![round(8000.0); 2] };
        assert_eq!(sets.rates().len(), 19);
        for rate in sets.rates() {
            let truth = 1e4 * (1.0 - rate.frames / 8000.0);
            assert!(
                (rate.likely / truth - 1.0).abs() < 0.02 && rate.low < truth && truth < rate.high
            );
        }
        assert!(sets.unsteadiness().is_none());
    }

    #[test]
    fn rounds_that_differ_are_unsteady() {
        assert!(
            WorkingSets { rounds: vec![round(8000.0), round(4000.0)] }.unsteadiness().is_some()
        );
    }
}
