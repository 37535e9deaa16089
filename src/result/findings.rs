//! What shows only across results: ratios to the optimum, means over traces, Belady's anomaly.

use std::collections::HashMap;
use std::fmt;

use serde::{Deserialize, Serialize};

use super::Entry;
use super::across::Across;
use super::text::grouped;
use crate::model::curve::Curve;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Findings {
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub means: Vec<Mean>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub anomalies: Vec<Anomaly>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub across: Vec<Across>,
}

/// One policy at one size, over several traces that each weigh the same.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Mean {
    pub policy: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub prefetch: Option<String>,
    /// `None` if the size was a share.
    pub frames: Option<u64>,
    pub percent_of_pages: Option<f64>,
    pub traces: usize,
    pub faults: f64,
    pub hit_rate: f64,
    pub ratio_to_optimal: Option<f64>,
}

/// More frames, and yet more faults.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Anomaly {
    pub trace: String,
    pub policy: String,
    pub frames: [u64; 2],
    pub faults: [u64; 2],
}

impl Anomaly {
    pub fn in_curve(curve: &Curve) -> impl Iterator<Item = Self> {
        curve.locality.anomalies.iter().map(|points| Self {
            trace: curve.name.clone(),
            policy: curve.policy.clone(),
            frames: points.map(|point| point.frames),
            faults: points.map(|point| point.faults),
        })
    }
}

impl fmt::Display for Anomaly {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ([small, large], [fewer, more]) = (self.frames.map(grouped), self.faults.map(grouped));
        let policy = &self.policy;
        write!(
            f,
            "Belady's anomaly: {policy} makes {more} faults with {large} frames, but {fewer} with {small}."
        )
    }
}

/// Compares the results of one trace with those of the policy written as `optimal`, under the same
/// prefetcher.
pub(crate) fn relate_to_optimal(entries: &mut [Entry], optimal: &str) {
    let of_optimal = entries.iter().filter(|entry| entry.policy == optimal);
    let setting = |entry: &Entry| (entry.prefetch.clone(), entry.frames);
    let best = HashMap::<_, _>::from_iter(of_optimal.map(|entry| (setting(entry), entry.faults)));
    for entry in entries {
        entry.optimal_faults = best.get(&setting(entry)).copied();
        let best = entry.optimal_faults.filter(|&faults| faults > 0);
        entry.ratio_to_optimal = best.map(|best| entry.mean_faults() / best as f64);
    }
}

/// The anomalies among the results of one trace and one deterministic policy.
pub(crate) fn anomalies(entries: &[Entry]) -> Vec<Anomaly> {
    let mut by_size: Vec<&Entry> = entries.iter().collect();
    by_size.sort_by_key(|entry| entry.frames);
    let rises = by_size.windows(2).filter(|pair| pair[1].faults > pair[0].faults);
    let anomalies = rises.map(|pair| Anomaly {
        trace: pair[0].subject(),
        policy: pair[0].policy.clone(),
        frames: [pair[0].frames, pair[1].frames],
        faults: [pair[0].faults, pair[1].faults],
    });
    anomalies.collect()
}

/// Each trace has its results by policy, prefetcher and size. A policy that one trace lacks has no mean.
pub(crate) fn means(traces: &[Vec<Entry>], percentages: &[Option<f64>]) -> Vec<Mean> {
    let [first, _, ..] = traces else { return Vec::new() };
    let mean_of = |(index, entry): (usize, &Entry)| {
        let size = index % percentages.len();
        let peers = traces.iter().map(|trace| {
            let of_policy =
                trace.chunks(percentages.len()).find(|run| run[0].method() == entry.method());
            of_policy.map(|run| &run[size])
        });
        let peers: Vec<&Entry> = peers.collect::<Option<_>>()?;
        let mean = |of: fn(&Entry) -> Option<f64>| {
            peers
                .iter()
                .map(|peer| of(peer))
                .sum::<Option<f64>>()
                .map(|sum| sum / peers.len() as f64)
        };
        Some(Mean {
            policy: entry.policy.clone(),
            prefetch: entry.prefetcher().map(Into::into),
            frames: percentages[size].is_none().then_some(entry.frames),
            percent_of_pages: percentages[size],
            traces: peers.len(),
            faults: mean(|peer| Some(peer.mean_faults()))?,
            hit_rate: mean(Entry::mean_hit_rate)?,
            ratio_to_optimal: mean(|peer| peer.ratio_to_optimal),
        })
    };
    first.iter().enumerate().filter_map(mean_of).collect()
}
