//! Fault curves and what is read from them, as a document and as text.

pub(crate) mod estimates;
mod plot;
mod steps;
mod text;

use serde::Serialize;

pub(super) use text::bounds;
pub(crate) use text::render;

use super::findings::{Anomaly, Findings};
use super::result::SCHEMA;
pub(crate) use crate::analysis::curve::shape::*;

const NOTABLE_BYTES: u64 = 8 << 20;

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Curves {
    pub schema: u32,
    pub curves: Vec<Curve>,
    #[serde(flatten)]
    pub findings: Findings,
}

impl Curves {
    pub fn new(curves: Vec<Curve>) -> Self {
        let anomalies = curves.iter().flat_map(anomalies).collect();
        Self { schema: SCHEMA, curves, findings: Findings { anomalies, ..Findings::default() } }
    }
}

fn anomalies(curve: &Curve) -> impl Iterator<Item = Anomaly> {
    curve.anomalies.iter().map(|points| Anomaly {
        trace: curve.name.clone(),
        policy: curve.policy.clone(),
        frames: points.map(|point| point.frames),
        faults: points.map(|point| point.faults),
    })
}

/// Says so if much of a program's memory is not in its curve.
pub(super) fn unpaged(curve: &Curve) -> Option<String> {
    let answer = curve.answer.size.frames.saturating_mul(curve.page_size);
    let bytes = curve.unpaged_bytes.filter(|&bytes| is_notable(bytes, answer))?;
    Some(format!(
        "The curve covers only private memory. Beside that, {} of mapped files, shared memory and \
         main stacks was resident; `upager size` names them.",
        super::text::size(bytes)
    ))
}

/// Whether so many bytes outside a curve belong in an answer of so many.
fn is_notable(outside: u64, answer: u64) -> bool {
    outside >= NOTABLE_BYTES && outside >= answer / 4
}

/// Each reason for an inexact count, once.
pub(super) fn reasons<'a>(curves: impl IntoIterator<Item = &'a Curve>) -> Vec<&'a String> {
    let mut reasons = Vec::from_iter(curves.into_iter().flat_map(|curve| &curve.inexact_because));
    reasons.sort();
    reasons.dedup();
    reasons
}
