//! What the pager measures of a job, beside the frame table's counts. All of it is bounded in size.

use std::time::Instant;

use super::latency::Stalls;
use super::series::Thinned;
use crate::machine::address::PAGE;
use crate::machine::{Counter, Event, Vma};
use crate::result::figures::{Details, Figures, Mapping, TimelinePoint};

const MOST_SAMPLES: usize = 256;
const MOST_MAP_POINTS: usize = 4096;
const MOST_MAPPINGS: usize = 12;

#[derive(Default)]
pub(crate) struct JobStats {
    pub figures: Figures,
    /// The fewest and the most frames that were wired when a victim was chosen.
    pub wired_at_evictions: Option<(u64, u64)>,
    pub has_shared_windows: bool,
    stalls: Stalls,
    timeline: Thinned<TimelinePoint>,
    fault_map: Thinned<(f32, u64)>,
    /// The mappings that have been unmapped.
    mappings: Vec<Mapping>,
}

impl JobStats {
    /// `event` is about this job. Times count from `origin`.
    pub fn observe(&mut self, event: &Event, origin: Instant) {
        let figures = &mut self.figures;
        match *event {
            Event::Fault(_, fault) => {
                let point = || ((fault.received - origin).as_secs_f32(), fault.address.0 / *PAGE);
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
                    Counter::CopiesOnWrite => &mut figures.copies_on_write,
                } += amount
            }
            Event::Victim(_, wired) => {
                let (least, most) = self.wired_at_evictions.unwrap_or((wired, wired));
                self.wired_at_evictions = Some((least.min(wired), most.max(wired)));
            }
            Event::Unmapped(_, vma) => note_mapping(&mut self.mappings, &vma),
            Event::Copies(_, copies) => figures.peak_copies = figures.peak_copies.max(copies),
            Event::SharedWindows(_) => self.has_shared_windows = true,
            _ => {}
        }
    }

    /// All jobs keep the samples of the same rounds, so that their frames can be added up.
    pub fn add_sample(&mut self, round: u64, sample: TimelinePoint) {
        self.timeline.offer_as(round, MOST_SAMPLES, || sample);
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
        total.copies_on_write += figures.copies_on_write;
        total.peak_copies += figures.peak_copies;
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

fn note_mapping(mappings: &mut Vec<Mapping>, &Vma { span, kind, faults, .. }: &Vma) {
    let kind = format!("{kind:?}").to_lowercase();
    match mappings.iter_mut().find(|known| known.kind == kind && known.start == span.start.0) {
        Some(known) => {
            (known.faults, known.bytes) = (known.faults + faults, known.bytes.max(span.len()))
        }
        None => mappings.push(Mapping { kind, start: span.start.0, bytes: span.len(), faults }),
    }
    mappings.sort_by_key(|mapping| std::cmp::Reverse(mapping.faults));
    mappings.truncate(MOST_MAPPINGS);
}
