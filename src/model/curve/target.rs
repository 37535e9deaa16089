//! How good a size of memory must be.

use std::fmt;
use std::str::FromStr;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Target {
    /// Fewer refaults than this percentage of the first touches, or none.
    RefaultPercent(f64),
    /// At most this many times the running time with no refault.
    Slowdown(f64),
    /// At most this many refaults in a second of that time.
    Rate(f64),
}

/// What one size costs.
pub(super) struct Cost {
    pub refaults: f64,
    pub first_touches: f64,
    pub slowdown: f64,
    /// The running time with no refault.
    pub seconds: f64,
}

impl Target {
    pub(super) fn is_met(self, cost: Cost) -> bool {
        match self {
            _ if cost.refaults == 0.0 => true,
            Self::RefaultPercent(percent) => cost.refaults * 100.0 < percent * cost.first_touches,
            Self::Slowdown(most) => cost.slowdown <= most,
            Self::Rate(most) => cost.refaults <= most * cost.seconds,
        }
    }

    /// Whether it cannot be judged without the running time.
    pub fn needs_time(self) -> bool {
        !matches!(self, Self::RefaultPercent(_))
    }
}

impl FromStr for Target {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let number = |text: &str| text.trim().parse().ok().filter(|n: &f64| n.is_finite());
        let text = text.trim();
        let target = if let Some(factor) = text.strip_suffix(['x', 'X', '×']) {
            number(factor).filter(|&factor| factor >= 1.0).map(Self::Slowdown)
        } else if let Some(rate) = text.strip_suffix("/s") {
            number(rate).filter(|&rate| rate >= 0.0).map(Self::Rate)
        } else {
            // A bare number of 1 or more could be a share or a slowdown, so only a fraction is
            // accepted.
            let fraction = || number(text).filter(|&share| share < 1.0);
            let percent = match text.strip_suffix('%') {
                Some(percent) => number(percent),
                None => fraction().map(|share| (share * 1e12).round() / 1e10),
            };
            percent.filter(|&percent| percent >= 0.0).map(Self::RefaultPercent)
        };
        target.ok_or("give refaults as a share of first touches, like 10%, a slowdown like 1.5x, or a rate like 100/s")
    }
}

impl fmt::Display for Target {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match *self {
            Self::RefaultPercent(0.0) => write!(out, "no refaults"),
            Self::RefaultPercent(percent) => {
                write!(out, "refaults under {percent}% of first touches")
            }
            Self::Slowdown(most) => write!(out, "a slowdown of at most {most}x"),
            Self::Rate(most) => write!(out, "at most {most} refaults a second"),
        }
    }
}
