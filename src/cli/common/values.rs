//! Sizes, counts and times as people type them.

use std::ffi::OsString;
use std::time::Duration;

use crate::experiment::options::{FaultCost, MAX_FRAMES};
#[cfg(target_os = "linux")]
use crate::{experiment::supervisor::Warmup, machine::address::PAGE};

const MOST_REPEATS: u64 = 10_000;
/// About 30 years, which keeps a deadline within what the clock can hold.
const LONGEST_TIME: Duration = Duration::from_secs(1_000_000_000);

fn number(text: &str) -> Option<f64> {
    text.replace('_', "").parse().ok().filter(|value: &f64| value.is_finite() && *value >= 0.0)
}

/// `4096`, `64k`, `8M`, `1.5GiB`. Every unit is a power of 1,024.
pub(crate) fn bytes(text: &str) -> Result<u64, String> {
    let size = parse_size::Config::new().with_binary().parse_size(text.trim());
    size.map_err(|_| "that is not a size; write one like 512K, 8M or 1.5G".into())
}

/// `1000`, `1_000`, `1e6`.
pub(crate) fn count(text: &str) -> Result<u64, String> {
    let whole =
        || number(text.trim()).filter(|value| value.fract() == 0.0 && *value < u64::MAX as f64);
    let value = text.trim().parse().ok().or_else(|| whole().map(|value| value as u64));
    value.ok_or_else(|| "that is not a whole number; write one like 100 or 1e6".into())
}

/// A cap in frames.
pub(crate) fn frames(text: &str) -> Result<usize, String> {
    match count(text)? {
        0 => Err("a cap needs at least 1 frame".into()),
        frames if frames > MAX_FRAMES => Err(format!("a cap has at most {MAX_FRAMES} frames")),
        frames => Ok(frames as usize),
    }
}

/// The fewest frames with which a job runs.
pub(crate) fn min_frames(text: &str) -> Result<usize, String> {
    frames(text).map_err(|_| format!("give a whole number of frames, from 1 to {MAX_FRAMES}"))
}

/// A size in bytes that holds at least one page.
#[cfg(target_os = "linux")]
pub(crate) fn memory(text: &str) -> Result<u64, String> {
    Some(bytes(text)?).filter(|&size| size >= *PAGE).ok_or_else(|| {
        let page = *PAGE >> 10;
        format!("that is less than one page of {page}K; write a larger size with its unit, like 8M")
    })
}

/// A size in bytes, as the number of whole pages that fit into it.
#[cfg(target_os = "linux")]
pub(crate) fn memory_as_frames(text: &str) -> Result<usize, String> {
    let frames = memory(text)? / *PAGE;
    let most = (MAX_FRAMES * *PAGE) >> 40;
    Some(frames as usize)
        .filter(|_| frames <= MAX_FRAMES)
        .ok_or_else(|| format!("that is more than upager can page; give at most {most}T"))
}

/// `500ms`, `2s`, `1.5m`; a bare number is seconds.
pub(crate) fn time(text: &str) -> Result<Duration, String> {
    let time = match number(text.trim()) {
        Some(seconds) => Duration::try_from_secs_f64(seconds).ok(),
        // In lower case, since humantime takes `M` for a month.
        None => humantime::parse_duration(&text.to_lowercase()).ok(),
    };
    time.filter(|time| *time < LONGEST_TIME)
        .ok_or_else(|| "that is not a time; write one like 100us, 500ms or 30s".into())
}

/// A time in which something is to happen, or by which something is divided.
pub(crate) fn positive_time(text: &str) -> Result<Duration, String> {
    Some(time(text)?)
        .filter(|time| !time.is_zero())
        .ok_or_else(|| "the time must be above 0, like 100us or 30s".into())
}

pub(crate) fn fault_cost(text: &str) -> Result<FaultCost, String> {
    match text.trim().ends_with(char::is_alphabetic) {
        true => time(text).map(FaultCost::Time),
        false => count(text).map(FaultCost::References),
    }
}

/// For a curve, on which free faults would make every size look enough.
pub(crate) fn positive_fault_cost(text: &str) -> Result<FaultCost, String> {
    match fault_cost(text)? {
        FaultCost::References(0) | FaultCost::Time(Duration::ZERO) => {
            Err("a fault is never free; give a cost above 0, like 100us or 1000".into())
        }
        cost => Ok(cost),
    }
}

pub(crate) fn repeats(text: &str) -> Result<usize, String> {
    let runs = Some(count(text)?).filter(|runs| (1..=MOST_REPEATS).contains(runs));
    runs.map(|runs| runs as usize).ok_or_else(|| format!("give from 1 to {MOST_REPEATS} runs"))
}

/// A number of faults, or a time with its unit.
#[cfg(target_os = "linux")]
pub(crate) fn warmup(text: &str) -> Result<Warmup, &'static str> {
    let warmup = count(text).map(Warmup::Faults).or(time(text).map(Warmup::Time));
    warmup.or(Err("write a number of faults such as 1000, or a time such as 5s"))
}

/// A command that was given as one argument.
#[derive(Clone, PartialEq)]
pub(crate) struct Words(pub Vec<OsString>);

pub(crate) fn words(text: &str) -> Result<Words, &'static str> {
    let words = shlex::split(text).ok_or("a quote is not closed, or it ends with a backslash")?;
    let words = Some(words).filter(|words| !words.is_empty()).ok_or("it names no program")?;
    Ok(Words(words.into_iter().map(OsString::from).collect()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_are_powers_of_1024_in_any_spelling() {
        for text in ["8M", "8m", "8MB", "8MiB", "8 mib", "8192K", "8388608", "0.0078125G"] {
            assert_eq!(bytes(text), Ok(8 << 20), "{text}");
        }
        for text in ["", "M", "lots", "-8M", "8X", "8MM", "inf", "8,5M"] {
            assert!(bytes(text).is_err(), "{text}");
        }
    }

    #[test]
    fn counts_are_whole_and_caps_are_positive() {
        assert_eq!(count("1e6"), Ok(1_000_000));
        assert!(count("1.5").is_err() && frames("0").is_err() && frames("1e12").is_err());
        assert_eq!(memory_as_frames("9K"), Ok(2));
        assert!(memory_as_frames("100").is_err());
    }

    #[test]
    fn times_have_units() {
        for text in ["1.5m", "1.5M", "90", "90s", "90 S", "1m30s", "1.5min", "0.025h"] {
            assert_eq!(time(text), Ok(Duration::from_secs(90)), "{text}");
        }
        for text in ["0.02", "20ms", "20000us", "20000µs", "20000000ns"] {
            assert_eq!(time(text), Ok(Duration::from_millis(20)), "{text}");
        }
        for text in ["", "soon", "-1s", "-1", "nan", "inf", "1e30", "1e30s", "100y"] {
            assert!(time(text).is_err(), "{text}");
        }
    }
}
