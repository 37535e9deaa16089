//! Dividing frames in proportion to weights.

use super::{Budget, Claim};

/// Each share is rounded down, and the rest is left free. A job that would get less than the
/// minimum gets the minimum, and the others divide what remains.
pub(super) fn divide(
    budget: Budget,
    claims: &[Claim],
    weight: impl Fn(&Claim) -> u128,
) -> Vec<usize> {
    let mut weights: Vec<u128> = claims.iter().map(weight).collect();
    if weights.iter().all(|&weight| weight == 0) {
        weights.fill(1);
    }
    let mut lightest_first: Vec<usize> = (0..claims.len()).collect();
    lightest_first.sort_unstable_by_key(|&at| weights[at]);

    let mut shares = vec![budget.min_frames; claims.len()];
    let (mut frames, mut total) = (budget.frames, weights.iter().sum::<u128>());
    for at in lightest_first {
        let share = (weights[at] * frames as u128 / total) as usize;
        if share < budget.min_frames {
            frames -= budget.min_frames;
            total -= weights[at];
        } else {
            shares[at] = share;
        }
    }
    shares
}
