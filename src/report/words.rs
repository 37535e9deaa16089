//! Figures as the tables and the page word them.

use super::repeat::Estimate;
use super::text::grouped;

/// `1 frame`, `2,048 frames`.
pub(crate) fn count(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", grouped(number), if number == 1 { "" } else { "s" })
}

pub(crate) fn percent(share: f64) -> String {
    format!("{:.2}%", share * 100.0)
}

/// `1,234.5`.
pub(crate) fn tenths(value: f64) -> String {
    let tenths = (value * 10.0).round() as u64;
    format!("{}.{}", grouped(tenths / 10), tenths % 10)
}

/// A count, or its mean and interval if the runs differ.
pub(crate) fn estimate(first: u64, estimate: Option<Estimate>) -> String {
    match estimate.filter(|estimate| estimate.ci95 > 0.0) {
        Some(Estimate { mean, ci95 }) => format!("{} ± {}", tenths(mean), tenths(ci95)),
        None => grouped(first),
    }
}
