//! `--at-most` and `--baseline`, which make `size` a test.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, ensure};

use crate::cli::common::values;
use crate::cli::report;
use crate::experiment::console::tell;
use crate::experiment::refuse;
use crate::machine::address::PAGE;
use crate::report::limit::against;
use crate::result::curves::Summary;
use crate::result::text::size;

/// What `size` exits with if the answer is above `--at-most`.
const TOO_LARGE: u8 = 3;

#[derive(clap::Args)]
pub(super) struct GateFlags {
    /// Exit with 3 if the answer is larger than this, or than the baseline by this much (+10%)
    #[arg(long, value_name = "SIZE|+SHARE", value_parser = bound)]
    at_most: Option<Bound>,
    /// Say what has grown since this earlier --json
    #[arg(long, value_name = "FILE")]
    baseline: Option<PathBuf>,
}

#[derive(Clone, Copy)]
enum Bound {
    Bytes(u64),
    /// Above the baseline.
    Percent(f64),
    MoreBytes(u64),
}

fn bound(text: &str) -> Result<Bound, String> {
    let (text, bytes) =
        (text.trim(), |text| values::memory_as_frames(text).map(|it| it as u64 * *PAGE));
    match (text.strip_prefix('+'), text.strip_suffix('%')) {
        (_, Some(percent)) => {
            let percent = percent.strip_prefix('+').and_then(|it| it.trim().parse().ok());
            let percent = percent.filter(|it| (0.0..1e6).contains(it));
            percent.map(Bound::Percent).ok_or("write the growth that is allowed like +10%".into())
        }
        (Some(more), None) => bytes(more).map(Bound::MoreBytes),
        (None, None) => bytes(text).map(Bound::Bytes),
    }
}

pub(super) struct Gate {
    /// In bytes.
    most: Option<u64>,
    baseline: Option<Summary>,
}

impl GateFlags {
    /// Call this before the work starts.
    pub fn open(&self, is_limit: bool) -> anyhow::Result<Gate> {
        let read = |path: &PathBuf| {
            let summary = report::read(path)?.size.context("`upager size` did not write it")?;
            ensure!(
                summary.is_limit || !is_limit,
                "its answer is the memory with swap; add --swap, or make a new baseline"
            );
            ensure!(
                is_limit || !summary.is_limit,
                "its answer is a limit; make a new baseline with --swap"
            );
            Ok(summary)
        };
        let named = |path| read(path).with_context(|| format!("--baseline {}", path.display()));
        let baseline = self.baseline.as_ref().map(named).transpose()?;
        let most = match (self.at_most, baseline.as_ref().map(Summary::answer)) {
            (None, _) => None,
            (Some(Bound::Bytes(bytes)), _) => Some(bytes),
            (Some(Bound::MoreBytes(more)), Some(old)) => Some(old.saturating_add(more)),
            (Some(Bound::Percent(it)), Some(old)) => {
                Some((old as f64 * (100.0 + it) / 100.0) as u64)
            }
            (_, None) => refuse!(
                "--at-most +… is growth above a baseline; name an earlier --json with --baseline"
            ),
        };
        Ok(Gate { most, baseline })
    }
}

impl Gate {
    pub fn is_set(&self) -> bool {
        self.most.is_some()
    }

    pub fn compare(&self, summary: &Summary) {
        self.baseline.iter().for_each(|old| tell(&format!("\n{}", against(old, summary))));
    }

    pub fn judge(&self, summary: &Summary) -> ExitCode {
        match self.most {
            Some(most) if summary.answer() > most => {
                let [answer, most] = [summary.answer(), most].map(size);
                tell(&format!("upager: {answer} is more than --at-most {most}\n"));
                ExitCode::from(TOO_LARGE)
            }
            Some(_) if !summary.footprint.unseen.is_empty() => {
                tell("upager: --at-most cannot pass, since a part of the job was not seen\n");
                ExitCode::FAILURE
            }
            _ => ExitCode::SUCCESS,
        }
    }
}
