//! What the pager measures of a job, beside the frame table's counts. All of it is bounded in size.

use std::time::Instant;

use super::latency::{Latency, Stalls};
use super::series::Thinned;
use crate::address::PAGE;
use crate::process::link::MappingKind;
use crate::vm::{Counter, Event, Vma};

const MOST_SAMPLES: usize = 256;
const MOST_MAP_POINTS: usize = 4096;
const MOST_MAPPINGS: usize = 12;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Figures {
    /// Pages read from the store for a refault or by read-ahead. Zeros are not stored.
    pub store_reads: u64,
    /// The most memory that was resident outside the cap: code, files, shared memory, main stacks.
    pub unpaged_bytes: u64,
    /// The most of two parts of that.
    pub unpaged_shared_bytes: u64,
    pub unpaged_stack_bytes: u64,
    /// From the pager's hearing of a fault to its waking the thread, summed over threads.
    pub stalled_seconds: f64,
    /// The most frames of the cap that the policy could not use, since their pages had to stay.
    pub wired_frames: u64,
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
#[derive(Clone, Debug, Default)]
pub(crate) struct Details {
    pub timeline: Vec<Sample>,
    /// An even sample of the faults, as seconds and page number.
    pub fault_map: Vec<(f32, u64)>,
    /// Those that faulted most.
    pub mappings: Vec<MappingFaults>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Sample {
    /// Since the pager started.
    pub seconds: f32,
    /// So far.
    pub faults: u64,
    pub frames: u64,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct MappingFaults {
    pub kind: MappingKind,
    pub start: u64,
    pub bytes: u64,
    pub faults: u64,
}

#[derive(Default)]
pub(crate) struct JobStats {
    pub figures: Figures,
    /// The fewest and the most frames that were wired when a victim was chosen.
    pub wired_at_evictions: Option<(u64, u64)>,
    pub has_shared_windows: bool,
    stalls: Stalls,
    timeline: Thinned<Sample>,
    fault_map: Thinned<(f32, u64)>,
    /// Of those that have gone.
    mappings: Vec<MappingFaults>,
}

impl JobStats {
    /// `event` is about this job. Times count from `origin`.
    pub fn observe(&mut self, event: &Event, origin: Instant) {
        let figures = &mut self.figures;
        match *event {
            Event::Fault(_, fault) => {
                let point = || ((fault.received - origin).as_secs_f32(), fault.address.0 / PAGE);
                self.fault_map.offer(MOST_MAP_POINTS, point);
            }
            Event::Served(_, fault) => {
                let stall = fault.received.elapsed();
                self.stalls.add(stall);
                figures.stalled_seconds += stall.as_secs_f64();
            }
            Event::Count(_, counter, amount) => {
                *match counter {
                    Counter::StoreReads => &mut figures.store_reads,
                    Counter::ForcedGrants => &mut figures.forced_grants,
                    Counter::RefusedEvictions => &mut figures.refused_evictions,
                    Counter::EarlyTouches => &mut figures.early_touches,
                    Counter::SamplerHits => &mut figures.sampler_hits,
                    Counter::PagesUsed => &mut figures.pages_used,
                } += amount
            }
            Event::Victim(_, wired) => {
                let (least, most) = self.wired_at_evictions.unwrap_or((wired, wired));
                self.wired_at_evictions = Some((least.min(wired), most.max(wired)));
            }
            Event::Unmapped(_, vma) => note_mapping(&mut self.mappings, &vma),
            Event::SharedWindows(_) => self.has_shared_windows = true,
            _ => {}
        }
    }

    pub fn add_sample(&mut self, sample: Sample) {
        self.timeline.offer(MOST_SAMPLES, || sample);
    }

    /// Ends the warm-up.
    pub fn restart(&mut self) {
        let Figures { unpaged_bytes, unpaged_shared_bytes, unpaged_stack_bytes, .. } = self.figures;
        *self = Self {
            figures: Figures {
                unpaged_bytes,
                unpaged_shared_bytes,
                unpaged_stack_bytes,
                ..Figures::default()
            },
            has_shared_windows: self.has_shared_windows,
            ..Self::default()
        };
    }

    /// Adds another job's figures to these, which are then a total.
    pub fn add(&mut self, job: &Self) {
        let (total, figures) = (&mut self.figures, &job.figures);
        total.store_reads += figures.store_reads;
        total.unpaged_bytes += figures.unpaged_bytes;
        total.unpaged_shared_bytes += figures.unpaged_shared_bytes;
        total.unpaged_stack_bytes += figures.unpaged_stack_bytes;
        total.stalled_seconds += figures.stalled_seconds;
        total.wired_frames += figures.wired_frames;
        total.forced_grants += figures.forced_grants;
        total.refused_evictions += figures.refused_evictions;
        total.early_touches += figures.early_touches;
        total.pages_used += figures.pages_used;
        total.sampler_passes = total.sampler_passes.max(figures.sampler_passes);
        total.sampler_hits += figures.sampler_hits;
        let sum = |a: Option<u64>, b| a.into_iter().chain(b).reduce(|a, b| a + b);
        total.local_loads = sum(total.local_loads, figures.local_loads);
        total.remote_loads = sum(total.remote_loads, figures.remote_loads);
        self.stalls.add_all(&job.stalls);
    }

    pub fn figures(&self) -> Figures {
        Figures { fault_latency_us: self.stalls.latency(), ..self.figures }
    }

    /// `vmas` are those that the job has now.
    pub fn details<'a>(&self, vmas: impl Iterator<Item = &'a Vma>) -> Details {
        let mut mappings = self.mappings.clone();
        vmas.filter(|vma| vma.faults > 0).for_each(|vma| note_mapping(&mut mappings, vma));
        let (timeline, fault_map) = (self.timeline.items.clone(), self.fault_map.items.clone());
        Details { timeline, fault_map, mappings }
    }
}

fn note_mapping(mappings: &mut Vec<MappingFaults>, &Vma { span, kind, faults, .. }: &Vma) {
    match mappings.iter_mut().find(|known| (known.kind, known.start) == (kind, span.start.0)) {
        Some(known) => {
            (known.faults, known.bytes) = (known.faults + faults, known.bytes.max(span.len()))
        }
        None => {
            mappings.push(MappingFaults { kind, start: span.start.0, bytes: span.len(), faults })
        }
    }
    mappings.sort_by_key(|mapping| std::cmp::Reverse(mapping.faults));
    mappings.truncate(MOST_MAPPINGS);
}
