//! `compare --approx`: what one sampled run tells of the policies that would be slow to run.

use anyhow::Context;

use crate::experiment::size::Sampled;
use crate::machine::address::PAGE;
use crate::model::Spec;
use crate::model::curve::Size;
use crate::result::text::size;

/// Fails if the sample says nothing of one of the sizes.
pub(super) fn at_sizes(
    sampled: &Sampled,
    policy: &Spec,
    sizes: &[usize],
) -> anyhow::Result<Vec<Size>> {
    let all = sampled.estimates(policy, sizes.to_vec())?;
    let at = |&frames: &usize| {
        let found = all.iter().find(|it| it.frames == frames as u64 && it.faults.is_some());
        found.copied().with_context(|| {
            format!(
                "the sample gives no estimate for a cap as small as {}; give a larger cap or \
                 --overhead, or leave out --approx",
                size(frames as u64 * *PAGE)
            )
        })
    };
    sizes.iter().map(at).collect()
}
