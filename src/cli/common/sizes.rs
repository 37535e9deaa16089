//! `--frames` and `--memory`: one cap, or many where several results are made.

use super::values;
use crate::experiment::Usage;
use crate::experiment::options::{Size, Sizes, WHOLE};

/// The most sizes in one command.
const MAX_SIZES: usize = 10_000;
#[cfg(target_os = "linux")]
#[derive(clap::Args)]
pub(crate) struct Cap {
    /// The cap, in frames, which hold a page each
    #[arg(short = 'k', long, value_name = "N", value_parser = values::frames)]
    #[arg(allow_negative_numbers = true)]
    frames: Option<usize>,
    /// The cap, as a size such as 8M
    #[arg(short, long, value_name = "SIZE", value_parser = values::memory_as_frames)]
    #[arg(conflicts_with = "frames")]
    memory: Option<usize>,
}

#[cfg(target_os = "linux")]
impl Cap {
    pub fn frames(&self) -> Option<usize> {
        self.frames.or(self.memory)
    }

    pub fn require(&self) -> Result<usize, Usage> {
        let remedy = "no cap; give one with --memory SIZE or --frames N, as in --memory 8M";
        self.frames().ok_or_else(|| Usage(remedy.into()))
    }
}

#[derive(clap::Args)]
pub(crate) struct SizeFlags {
    /// Caps in frames: a list (3,4), a range (1..8, 100..900:100, 1..1024:x2), or shares of the
    /// distinct pages (25%)
    #[arg(short = 'k', long, value_name = "N", value_delimiter = ',', conflicts_with = "memory")]
    frames: Vec<String>,
    /// Caps in bytes, in the same ways: 4M,8M or 1M..8M or 25%
    #[arg(short, long, value_name = "SIZE", value_delimiter = ',')]
    memory: Vec<String>,
}

impl SizeFlags {
    /// `None` if neither flag was given. `--memory` is divided by `page_size`.
    pub fn parse(&self, page_size: u64) -> anyhow::Result<Option<Sizes>> {
        let (flag, items, page_size) = match self.memory.is_empty() {
            true => ("--frames", &self.frames, None),
            false => ("--memory", &self.memory, Some(page_size)),
        };
        let mut sizes = Vec::new();
        for item in items.iter().filter(|item| !item.trim().is_empty()) {
            let refuse = |why| Usage(format!("invalid value '{item}' for {flag}: {why}"));
            sizes.extend(expand(item, page_size, MAX_SIZES - sizes.len()).map_err(refuse)?);
        }
        Ok((!sizes.is_empty()).then_some(Sizes(sizes)))
    }

    /// The same, where sizes must be given.
    pub fn require(&self, page_size: u64) -> anyhow::Result<Sizes> {
        let missing = || Usage("give a cap, like --frames 3,4 or --memory 8M".into()).into();
        self.parse(page_size)?.ok_or_else(missing)
    }
}

/// One item of the list, as at most `room` sizes. With a page size, it is in bytes.
fn expand(item: &str, page_size: Option<u64>, room: usize) -> Result<Vec<Size>, String> {
    let (range, step) =
        item.split_once(':').map_or((item, None), |(range, step)| (range, Some(step)));
    let ends = ["..=", "..", "-"].iter().find_map(|dots| range.split_once(dots));
    let (low, high) = ends.filter(|(low, _)| !low.is_empty()).unwrap_or((range, range));
    let is_share = high.trim().ends_with('%');
    let value = |text: &str| match page_size {
        _ if is_share => millionths(text),
        Some(_) => values::bytes(text),
        None => values::count(text),
    };
    let (first, last) = (value(low)?, value(high)?);
    if first > last {
        return Err("a range goes upwards, like 1..8".into());
    }
    let (factor, stride) = match (step.map(str::trim), page_size) {
        (Some(step), _) => match step.strip_prefix(['x', '*']) {
            Some(factor) => (values::count(factor)?, 0),
            None => (1, value(step)?),
        },
        (None, _) if is_share => (1, WHOLE / 100),
        (None, Some(page)) => (1, unit_of(low).min(unit_of(high)).max(page)),
        (None, None) => (1, 1),
    };
    if factor < 2 && stride == 0 {
        return Err("a step must lead on, like :100 or :x2".into());
    }
    let size = |value: u64| match page_size {
        _ if is_share => Ok(Size::Millionths(value)),
        Some(page) if value < page => {
            Err(format!("that is less than one page of {page} bytes; write a size like 8M"))
        }
        _ => values::frames(&(value / page_size.unwrap_or(1)).to_string()).map(Size::Frames),
    };
    size(last)?;
    let all = std::iter::successors(Some(first), |at| at.checked_mul(factor)?.checked_add(stride));
    let sizes: Vec<Size> =
        all.take_while(|&at| at <= last).take(room + 1).map(size).collect::<Result<_, _>>()?;
    if sizes.len() > room {
        return Err(format!(
            "the limit is {MAX_SIZES} sizes; give a step, like 1000..1e6:1000 or 1..1e6:x2, or \
             let `upager curve` find every size"
        ));
    }
    Ok(sizes)
}

fn millionths(text: &str) -> Result<u64, String> {
    let percent = text.trim().trim_end_matches('%').trim().parse::<f64>().ok();
    let share = percent.map(|percent| (percent * (WHOLE / 100) as f64).round() as u64);
    let share = share.filter(|share| (1..=100 * WHOLE).contains(share));
    share.ok_or_else(|| "that is not a share; write one above 0, like 25%".into())
}

/// The bytes in one `M` of `8M`.
fn unit_of(size: &str) -> u64 {
    let unit = size.trim_start_matches(|c: char| !c.is_alphabetic());
    values::bytes(&format!("1{unit}")).unwrap_or(1)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn resolve(item: &str, page_size: Option<u64>) -> Result<Vec<usize>, String> {
        expand(item, page_size, MAX_SIZES).map(|sizes| Sizes(sizes).resolve(200))
    }

    #[test]
    fn ranges_include_both_ends() {
        for range in ["1..4", "1..=4", "1-4", " 1 .. 4"] {
            assert_eq!(resolve(range, None), Ok(vec![1, 2, 3, 4]), "{range}");
        }
        assert_eq!(resolve("100..300:100", None), Ok(vec![100, 200, 300]));
        assert_eq!(resolve("1..10:x2", None), Ok(vec![1, 2, 4, 8]));
    }

    #[test]
    fn a_range_of_memory_steps_by_its_unit() {
        assert_eq!(resolve("1M..3M", Some(4096)), Ok(vec![256, 512, 768]));
        assert_eq!(resolve("4K..12K", Some(4096)), Ok(vec![1, 2, 3]));
        assert_eq!(resolve("8K", Some(512)), Ok(vec![16]));
    }

    #[test]
    fn shares_round_down_but_not_to_nothing() {
        assert_eq!(resolve("29%", None), Ok(vec![58]));
        assert_eq!(resolve("0.1%", Some(4096)), Ok(vec![1]));
        assert_eq!(resolve("10..30%:10", None), Ok(vec![20, 40, 60]));
    }

    #[test]
    fn senseless_sizes_are_refused() {
        for item in
            ["0", "-3", "0..4", "4..1", "1..", "1..9:0", "1..9:x1", "0%", "nan%", "1..1e9", "8M"]
        {
            assert!(resolve(item, None).is_err(), "{item}");
        }
    }
}
