//! Scales, ticks and the frame around a plot.

use super::markup::escape;
use crate::result::text::{duration, grouped, percent, size, tenths};

/// The picture's size, and the plot's edges within it.
pub(super) const HEIGHT: f64 = 300.0;
pub(super) const LEFT: f64 = 62.0;
pub(super) const TOP: f64 = 14.0;
pub(super) const BOTTOM: f64 = HEIGHT - 46.0;
pub(super) const MARGIN: f64 = 18.0;
const MIB: f64 = 1024.0 * 1024.0;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Unit {
    /// Whole things of this name.
    Count(&'static str),
    /// Frames of so many bytes, or 0 if that is unknown. The ticks are in MiB where they can be.
    Frames(u64),
    /// The ticks are in MiB.
    Bytes,
    Real,
    Share,
    Seconds,
}

impl Unit {
    /// In full, for a tooltip.
    pub fn text(self, value: f64) -> String {
        match self {
            Self::Count(name) => format!("{} {name}", grouped(value.round() as u64)).trim().into(),
            Self::Frames(0) => Self::Count("frames").text(value),
            Self::Frames(bytes) => {
                format!(
                    "{} ({})",
                    Self::Frames(0).text(value),
                    size(bytes.saturating_mul(value as u64))
                )
            }
            Self::Bytes => size(value as u64),
            Self::Real if value < 100.0 => format!("{value:.2}"),
            Self::Real if value < 1e6 => tenths(value),
            Self::Real => short(value),
            Self::Share => percent(value),
            Self::Seconds => duration(value),
        }
    }

    fn tick(self, value: f64) -> String {
        match self {
            Self::Share => short(value * 100.0) + "%",
            _ => short(value),
        }
    }
}

/// `1500000` as `1.5M`.
fn short(value: f64) -> String {
    let units = [(1e15, "P"), (1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")];
    let (unit, name) = units.into_iter().find(|&(unit, _)| value >= unit).unwrap_or((1.0, ""));
    let digits = format!("{:.*}", if unit > 1.0 { 2 } else { 6 }, value / unit);
    format!("{}{name}", digits.trim_end_matches('0').trim_end_matches('.'))
}

#[derive(Clone, Copy)]
pub(super) struct Axis {
    pub label: &'static str,
    pub unit: Unit,
    /// Whether it turns logarithmic when the values span decades.
    pub may_be_log: bool,
}

impl Axis {
    pub const SECONDS: Self = Self::linear("time (s)", Unit::Seconds);

    pub const fn linear(label: &'static str, unit: Unit) -> Self {
        Self { label, unit, may_be_log: false }
    }

    pub const fn wide(label: &'static str, unit: Unit) -> Self {
        Self { label, unit, may_be_log: true }
    }
}

/// An axis, fitted to its values.
pub(super) struct Scale {
    axis: Axis,
    low: f64,
    high: f64,
    is_log: bool,
    /// The unit of the ticks, and how many of the values' it holds.
    tick_unit: (&'static str, f64),
    /// Where `low` and `high` lie in the picture.
    ends: (f64, f64),
}

impl Scale {
    const LOG_FROM_RATIO: f64 = 40.0;

    pub fn across(axis: Axis, values: impl Iterator<Item = f64>, width: f64) -> Self {
        Self::fit(axis, values, (LEFT, width - MARGIN))
    }

    /// It ends at a tick.
    pub fn upwards(axis: Axis, values: impl Iterator<Item = f64>) -> Self {
        let mut scale = Self::fit(axis, values, (BOTTOM, TOP));
        if scale.is_log {
            (scale.low, scale.high) = (round_to(scale.low, false), round_to(scale.high, true));
        } else {
            scale.high = (scale.high / scale.step()).ceil() * scale.step();
        }
        scale
    }

    fn fit(axis: Axis, values: impl Iterator<Item = f64>, ends: (f64, f64)) -> Self {
        let (low, high) =
            values.fold((f64::MAX, 0.0f64), |(low, high), v| (low.min(v), high.max(v)));
        let is_log = axis.may_be_log && low > 1e-9 && high >= low * Self::LOG_FROM_RATIO;
        let high = if high > 1e-9 { high.min(1e30) } else { 1.0 };
        let tick_unit = match axis.unit {
            Unit::Frames(bytes) if high * bytes as f64 >= MIB => (" (MiB)", MIB / bytes as f64),
            Unit::Frames(_) => (" (frames)", 1.0),
            Unit::Bytes => (" (MiB)", MIB),
            _ => ("", 1.0),
        };
        let low = if is_log { low.min(high / 2.0) } else { 0.0 };
        Self { axis, low: low / tick_unit.1, high: high / tick_unit.1, is_log, tick_unit, ends }
    }

    pub fn place(&self, value: f64) -> f64 {
        self.place_tick(value / self.tick_unit.1)
    }

    fn place_tick(&self, value: f64) -> f64 {
        let bend = |value: f64| if self.is_log { value.ln() } else { value };
        let share = (bend(value) - bend(self.low)) / (bend(self.high) - bend(self.low));
        self.ends.0 + share.clamp(0.0, 1.0) * (self.ends.1 - self.ends.0)
    }

    fn step(&self) -> f64 {
        let is_whole = matches!(self.axis.unit, Unit::Count(_) | Unit::Frames(_));
        let least = if is_whole && self.tick_unit.1 == 1.0 { 1.0 } else { 0.0 };
        let ticks = ((self.ends.1 - self.ends.0).abs() / 60.0).max(6.0);
        round_to(self.high / ticks, true).max(least)
    }

    pub fn ticks(&self) -> Vec<(f64, String)> {
        let values: Vec<f64> = if self.is_log {
            let decades = (self.high / self.low).log10();
            let factors: &[f64] = if decades <= 3.0 { &[1.0, 2.0, 5.0] } else { &[1.0] };
            let powers = (self.low.log10().floor() as i32..=self.high.log10().ceil() as i32)
                .step_by(1 + decades as usize / 9);
            powers
                .flat_map(|power| factors.iter().map(move |factor| factor * 10f64.powi(power)))
                .collect()
        } else {
            (0..=20).map(|tick| f64::from(tick) * self.step()).collect()
        };
        let shown = values
            .into_iter()
            .filter(|value| (self.low * 0.999..=self.high * 1.001).contains(value));
        shown.map(|value| (self.place_tick(value), self.axis.unit.tick(value))).collect()
    }

    pub fn label(&self) -> String {
        format!(
            "{}{}{}",
            self.axis.label,
            self.tick_unit.0,
            if self.is_log { ", log scale" } else { "" }
        )
    }
}

/// The nearest of 1, 2, 5, 10, 20, … above or below.
fn round_to(value: f64, upwards: bool) -> f64 {
    let decade = 10f64.powf(value.log10().floor());
    let mut round = [1.0, 2.0, 5.0, 10.0].into_iter().map(|factor| factor * decade);
    let found = match upwards {
        true => round.find(|&round| round >= value),
        false => round.rfind(|&round| round <= value),
    };
    found.unwrap_or(value)
}

/// The grid, the ticks and the labels.
pub(super) fn frame(x: &Scale, y_ticks: &[(f64, String)], y_label: &str) -> String {
    let (left, right) = x.ends;
    let mut svg = String::new();
    for (y, text) in y_ticks {
        svg += &format!(
            "<path class=\"rule\" d=\"M{left} {y:.1}H{right}\"/>\
             <text x=\"{}\" y=\"{:.1}\" text-anchor=\"end\">{}</text>",
            left - 8.0,
            y + 4.0,
            escape(text)
        );
    }
    for (x, text) in x.ticks() {
        svg += &format!(
            "<path class=\"base\" d=\"M{x:.1} {BOTTOM}v4\"/>\
             <text x=\"{x:.1}\" y=\"{}\" text-anchor=\"middle\">{text}</text>",
            BOTTOM + 18.0
        );
    }
    svg + &format!(
        "<path class=\"base\" d=\"M{left} {BOTTOM}H{right}\"/>\n\
         <text class=\"axis\" x=\"{}\" y=\"{}\">{}</text>\n\
         <text class=\"axis\" transform=\"translate(12 {}) rotate(-90)\">{y_label}</text>\n",
        (left + right) / 2.0,
        HEIGHT - 6.0,
        x.label(),
        (TOP + BOTTOM) / 2.0,
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ticks(axis: Axis, values: &[f64]) -> Vec<String> {
        let scale = Scale::upwards(axis, values.iter().copied());
        scale.ticks().into_iter().map(|(_, text)| text).collect()
    }

    #[test]
    fn ticks_are_round_and_cover_the_values() {
        let faults = Axis::wide("faults", Unit::Count(""));
        assert_eq!(ticks(faults, &[900.0, 1700.0]), ["0", "500", "1k", "1.5k", "2k"]);
        assert_eq!(ticks(faults, &[1.0, 2.0]), ["0", "1", "2"]);
        assert_eq!(ticks(faults, &[7.0, 300_000.0]), ["10", "100", "1k", "10k", "100k"]);
        assert_eq!(ticks(faults, &[0.0]), ["0", "1"]);
    }
}
