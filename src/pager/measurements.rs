//! What the pager measures of a job, beside the frame table's counts. All of it is bounded in size.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::areas::Area;
use super::latency::{Histogram, Latency};
use super::{Core, Fault, profile};
use crate::address::{Address, PAGE};
use crate::page::Job;
use crate::process::link::{MappingKind, SpaceId};
use crate::sys::procfs;

const MOST_SAMPLES: usize = 256;
const MOST_MAP_POINTS: usize = 4096;
const MOST_MAPPINGS: usize = 12;

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Figures {
    /// Pages read from the store for a refault or by read-ahead. Zeros are not stored.
    pub store_reads: u64,
    /// The most memory that was resident outside the cap: code, files, shared memory, main stacks.
    pub unpaged_bytes: u64,
    /// From the pager's hearing of a fault to its waking the thread, summed over threads.
    pub stalled_seconds: f64,
    pub forced_grants: u64,
    /// Victims that had to stay, because the kernel had them pinned or was changing their mapping.
    pub refused_evictions: u64,
    /// Touches of a page that was unmapped ahead of its eviction. They change no other count.
    pub early_touches: u64,
    /// Of the pages fetched ahead, those that their run went on to pass.
    pub pages_used: u64,
    /// How often a timer sampler looked, and how many uses of a page it found.
    pub sampler_passes: u64,
    pub sampler_hits: u64,
    /// Pages loaded on the faulting thread's node, and on another. `None` with one node.
    pub local_loads: Option<u64>,
    pub remote_loads: Option<u64>,
    pub fault_latency_us: Latency,
}

/// How a job's faults spread over time and memory.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Details {
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub timeline: Vec<Sample>,
    /// An even sample of the faults, as seconds and page number.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub fault_map: Vec<(f32, u64)>,
    /// Those that faulted most.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub mappings: Vec<MappingFaults>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Sample {
    /// Since the pager started.
    pub seconds: f32,
    /// So far.
    pub faults: u64,
    pub frames: u64,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct MappingFaults {
    pub kind: MappingKind,
    pub start: u64,
    pub bytes: u64,
    pub faults: u64,
}

/// Keeps every n-th item, and doubles n whenever it is full.
#[derive(Debug)]
struct Thinned<T> {
    items: Vec<T>,
    offered: u64,
    doublings: u32,
}

impl<T> Default for Thinned<T> {
    fn default() -> Self {
        Self { items: Vec::new(), offered: 0, doublings: 0 }
    }
}

impl<T> Thinned<T> {
    fn offer(&mut self, most: usize, item: impl FnOnce() -> T) {
        if self.offered.trailing_zeros() >= self.doublings {
            if self.items.len() == most {
                let mut is_kept = false;
                self.items.retain(|_| {
                    is_kept = !is_kept;
                    is_kept
                });
                self.doublings += 1;
            }
            self.items.push(item());
        }
        self.offered += 1;
    }
}

#[derive(Debug, Default)]
pub(super) struct Measured {
    pub figures: Figures,
    pub samples: profile::Samples,
    stalls: Histogram,
    timeline: Thinned<Sample>,
    fault_map: Thinned<(f32, u64)>,
    mappings: Vec<MappingFaults>,
}

impl Measured {
    pub fn add_stall(&mut self, stall: Duration) {
        self.stalls.add(stall);
        self.figures.stalled_seconds += stall.as_secs_f64();
    }

    pub fn note_area(&mut self, area: &Area) {
        note_area(&mut self.mappings, area);
    }

    /// Ends the warm-up.
    pub fn restart(&mut self) {
        *self = Self {
            figures: Figures { unpaged_bytes: self.figures.unpaged_bytes, ..Figures::default() },
            ..Self::default()
        };
    }

    /// The figures of several jobs together.
    pub fn total<'a>(jobs: impl Iterator<Item = &'a Self>) -> Figures {
        let (mut total, mut stalls) = (Figures::default(), Histogram::default());
        for job in jobs {
            let figures = &job.figures;
            total.store_reads += figures.store_reads;
            total.unpaged_bytes += figures.unpaged_bytes;
            total.stalled_seconds += figures.stalled_seconds;
            total.forced_grants += figures.forced_grants;
            total.refused_evictions += figures.refused_evictions;
            total.early_touches += figures.early_touches;
            total.pages_used += figures.pages_used;
            total.sampler_passes = total.sampler_passes.max(figures.sampler_passes);
            total.sampler_hits += figures.sampler_hits;
            let sum = |a: Option<u64>, b| a.into_iter().chain(b).reduce(|a, b| a + b);
            total.local_loads = sum(total.local_loads, figures.local_loads);
            total.remote_loads = sum(total.remote_loads, figures.remote_loads);
            stalls.add_all(&job.stalls);
        }
        Figures { fault_latency_us: stalls.latency(), ..total }
    }
}

fn note_area(mappings: &mut Vec<MappingFaults>, area: &Area) {
    let Area { span, kind, faults, .. } = *area;
    match mappings.iter_mut().find(|known| (known.kind, known.start) == (kind, span.start.0)) {
        Some(known) => {
            (known.faults, known.bytes) = (known.faults + faults, known.bytes.max(span.len()))
        }
        None if faults > 0 => {
            mappings.push(MappingFaults { kind, start: span.start.0, bytes: span.len(), faults })
        }
        None => return,
    }
    mappings.sort_by_key(|mapping| std::cmp::Reverse(mapping.faults));
    mappings.truncate(MOST_MAPPINGS);
}

impl Core {
    /// A true fault, at the page that starts at `address`.
    pub(super) fn note_fault(&mut self, fault: &Fault, address: Address) {
        let (space, seconds) =
            (&mut self.spaces[fault.space], || (fault.received - self.started).as_secs_f32());
        if let Some(area) = space.areas.find_mut(address) {
            area.faults += 1;
        }
        let measured = &mut self.jobs.get_mut(&space.job).expect("the job is known").measured;
        measured.fault_map.offer(MOST_MAP_POINTS, || (seconds(), address.0 / PAGE));
        self.warmup = self.warmup.map(|left| left.saturating_sub(1));
        if self.settings.profile {
            self.sample_instruction(fault);
        }
    }

    pub(super) fn sample(&self, job: Job) -> Sample {
        Sample {
            seconds: self.started.elapsed().as_secs_f32(),
            faults: self.memory.counts_of(job).faults(),
            frames: self.memory.held_by(job),
        }
    }

    pub(super) fn take_samples(&mut self) {
        for job in self.running_jobs() {
            let sample = self.sample(job);
            self.job(job).measured.timeline.offer(MOST_SAMPLES, || sample);
        }
        self.measure_unpaged(&Vec::from_iter(self.spaces.iter().map(|(space, _)| space)));
    }

    /// Takes what is resident but not paged in these spaces as a candidate for their jobs' peaks.
    pub(super) fn measure_unpaged(&mut self, spaces: &[SpaceId]) {
        let mut by_job = rustc_hash::FxHashMap::<Job, u64>::default();
        for space in spaces.iter().map(|&space| &self.spaces[space]) {
            let resident = procfs::resident_pages(space.inside.task()).unwrap_or(0);
            *by_job.entry(space.job).or_default() += resident.saturating_sub(space.mapped) * PAGE;
        }
        for (job, bytes) in by_job {
            let peak = &mut self.job(job).measured.figures.unpaged_bytes;
            *peak = bytes.max(*peak);
        }
    }

    pub(super) fn details(&self, job: Job) -> Details {
        let measured = &self.jobs[&job].measured;
        let mut mappings = measured.mappings.clone();
        let areas = self
            .spaces
            .iter()
            .filter(|(_, space)| space.job == job)
            .flat_map(|(_, space)| space.areas.iter());
        areas.filter(|area| area.faults > 0).for_each(|area| note_area(&mut mappings, area));
        Details {
            timeline: measured.timeline.items.clone(),
            fault_map: measured.fault_map.items.clone(),
            mappings,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_series_is_thinned_evenly() {
        let mut series = Thinned::default();
        (0..100).for_each(|item| series.offer(8, || item));
        assert_eq!(series.items, [0, 16, 32, 48, 64, 80, 96]);
    }
}
