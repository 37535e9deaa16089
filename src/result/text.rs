//! Numbers and users' text, as people read them.

use super::Estimate;
pub(crate) use crate::model::words::{count, grouped};

/// Makes control characters visible, so that a name cannot drive the terminal.
pub(crate) fn printable(text: &str) -> String {
    let is_unsafe =
        |c: char| c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    text.chars()
        .map(|c| if is_unsafe(c) { c.escape_default().to_string() } else { c.to_string() })
        .collect()
}

/// `8388608` as `8.0 MiB`.
pub(crate) fn size(bytes: u64) -> String {
    match bytes {
        0..0x10_0000 => format!("{} KiB", bytes.div_ceil(1024)),
        0x10_0000..0x4000_0000 => format!("{:.1} MiB", bytes as f64 / 1024f64.powi(2)),
        _ => format!("{:.2} GiB", bytes as f64 / 1024f64.powi(3)),
    }
}

/// Seconds, in the unit that suits them.
pub(crate) fn duration(seconds: f64) -> String {
    match seconds {
        ..1e-3 => format!("{:.0} µs", seconds * 1e6),
        ..1.0 => format!("{:.1} ms", seconds * 1e3),
        _ => format!("{seconds:.2} s"),
    }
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

/// A number of any sign and size, to about four digits: `0.01235`, `12.35`, `12,346`.
pub(crate) fn decimal(value: f64) -> String {
    let sign = if value < 0.0 { "-" } else { "" };
    match value.abs() {
        0.0 => "0".into(),
        size @ 1e3..1e18 => format!("{sign}{}", grouped(size.round() as u64)),
        size @ 1e-4..1e3 => format!("{value:.*}", (3.0 - size.log10().floor()) as usize),
        _ => format!("{value:.3e}"),
    }
}

/// Cut off after so many characters.
pub(crate) fn shortened(text: &str, most: usize) -> String {
    text.char_indices().nth(most).map_or(text.into(), |(end, _)| format!("{}…", &text[..end]))
}

/// Draws at most so many bars, each for the highest of its values.
pub(crate) fn sparkline(values: &[u64], bars: usize) -> String {
    const BARS: [char; 8] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
    let most = values.iter().copied().fold(1, u64::max);
    let groups = values.chunks(values.len().div_ceil(bars).max(1));
    let peaks = groups.map(|group| group.iter().copied().fold(1, u64::max));
    peaks.map(|peak| BARS[(peak * BARS.len() as u64).div_ceil(most) as usize - 1]).collect()
}
