//! `compare --approx`: what one sampled run tells of the policies that would be slow to run.

use anyhow::Context;

use super::args::Args;
use crate::address::PAGE;
use crate::analysis::curve::estimated::shape::Estimate;
use crate::cli::common::approx::Sampled;
use crate::policy::{Catalog, Needs, Setup, Spec};
use crate::report::result::{Entry, estimated};
use crate::report::text::size;

/// The others run under their cap at a bearable cost, and are counted exactly.
pub(super) fn is_estimated(args: &Args, policy: &Spec) -> bool {
    args.approx.approx && policy.needs(&Setup::default()) >= Needs::EveryReference
}

fn estimates(sampled: &Sampled, policy: &Spec, sizes: &[usize]) -> anyhow::Result<Vec<Estimate>> {
    let all = sampled.estimates(policy, sizes.to_vec())?;
    let at = |&frames: &usize| {
        let found = all.iter().find(|it| it.frames == frames as u64 && it.faults.is_some());
        found.copied().with_context(|| {
            format!(
                "the sample tells nothing of a cap as small as {}; give a larger cap or \
                 --overhead, or leave out --approx",
                size(frames as u64 * PAGE)
            )
        })
    };
    sizes.iter().map(at).collect()
}

/// One for each size.
pub(super) fn entries(
    sampled: &Sampled,
    policy: &Spec,
    sizes: &[usize],
) -> anyhow::Result<Vec<Entry>> {
    let entry = |at| estimated::entry(sampled.name(), policy.text(), &at, &sampled.watched);
    Ok(estimates(sampled, policy, sizes)?.into_iter().map(entry).collect())
}

/// MIN at each size.
pub(super) fn optima(sampled: &Sampled, sizes: &[usize]) -> anyhow::Result<Vec<Estimate>> {
    estimates(sampled, &Catalog::with(&[]).parse("min")?, sizes)
}
