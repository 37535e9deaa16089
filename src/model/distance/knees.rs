//! The knees of a lifetime curve, from points of (frames, faults) in order of size.
//!
//! Lifetime per frame, L(m)/m, is greatest where frames × faults is least.

/// A dip counts as a knee if frames × faults is this many times higher on both sides of it.
const PROMINENCE: f64 = 1.1;

fn cost((frames, faults): (usize, u64)) -> f64 {
    frames as f64 * faults as f64
}

/// The size with the most lifetime per frame; of equals, the smallest.
pub fn knee(points: impl IntoIterator<Item = (usize, u64)>) -> Option<usize> {
    points.into_iter().min_by(|&a, &b| cost(a).total_cmp(&cost(b))).map(|(frames, _)| frames)
}

/// The sizes between the two ends at which lifetime per frame has a clear peak, the best first.
pub fn inner_knees(points: impl IntoIterator<Item = (usize, u64)>) -> Vec<usize> {
    let mut knees = Vec::new();
    let (mut ridge, mut dip) = (0.0, None);
    for point in points {
        match dip {
            None if cost(point) * PROMINENCE < ridge => dip = Some(point),
            None => ridge = cost(point).max(ridge),
            Some(lowest) if cost(point) < cost(lowest) => dip = Some(point),
            Some(lowest) if cost(point) > cost(lowest) * PROMINENCE => {
                knees.push(lowest);
                (ridge, dip) = (cost(point), None);
            }
            Some(_) => {}
        }
    }
    knees.sort_by(|&a, &b| cost(a).total_cmp(&cost(b)));
    knees.into_iter().map(|(frames, _)| frames).collect()
}
