//! Memory after each reference, as a lecture shows it.

use serde::{Deserialize, Serialize};

use super::Simulation;
use crate::model::Spec;
use crate::model::frames::{FrameTable, Order, Outcome};
use crate::model::page::{Access, Frame, Job, Page};
use crate::model::trace::{Event, NextUses, Touch, Trace};

/// One reference, and memory after it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Step {
    pub page: String,
    /// Where the trace has addresses: as it writes them, and so the offset in the page.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub address: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub offset: Option<String>,
    pub access: Access,
    pub fault: bool,
    pub victims: Vec<String>,
    /// How many dirty pages were written, victims or not.
    pub writebacks: u64,
    /// The page in each frame. The lists leave out frames that the trace can never fill.
    pub frames: Vec<Option<String>>,
    pub dirty: Vec<bool>,
    /// What the policy knows of each frame, such as its bit or its count.
    pub bits: Vec<Option<String>>,
    /// The frame under the hand, from 0.
    pub hand: Option<usize>,
    /// With `--explain`, at a fault or an eviction: why the victims went, or why there are none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
}

/// How much a simulation tells of each reference.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Detail {
    Counts,
    Steps,
    Reasons,
}

pub(super) fn replay(
    simulation: &mut Simulation,
    trace: &Trace,
    uses: Option<&NextUses>,
    detail: Detail,
) -> Vec<Step> {
    let preloaded = trace.about.preloaded;
    simulation.begin_narrative(preloaded);
    let mut names = Vec::new();
    let rows = simulation.memory().config().frames.min(trace.about.pages as usize);
    let mut events = trace.content.events.iter().peekable();
    let mut steps = Vec::new();
    simulation.replay_watched(&trace.content, uses, |memory, touch, outcome| {
        while let Some((_, event)) = events.next_if(|(at, _)| *at <= steps.len()) {
            if let Event::NewPage { page, label, .. } | Event::Inherited { page, label, .. } =
                *event
            {
                names.resize(names.len().max(page.index() + 1), String::new());
                names[page.index()] = trace.name_of(label);
            }
        }
        let position = steps.len().checked_sub(preloaded as usize);
        let (address, offset) = position.and_then(|position| trace.address_of(position)).unzip();
        let step = step(memory, touch, outcome, &names, rows);
        let frame = memory.frame_of(touch.page());
        let reasons = memory.narrative(preloaded).end_reference(frame);
        let reasons = reasons.into_iter().map(|(page, why)| (&names[page.index()], why));
        let is_explained = detail == Detail::Reasons && position.is_some();
        let reason =
            is_explained.then(|| reason(&step, reasons, &memory.config().policy)).flatten();
        steps.push(Step { address, offset, reason, ..step });
    });
    steps
}

/// `given` has what the policy has said of the pages that it chose. A wired one of those has stayed.
fn reason<'a>(
    step: &'a Step,
    given: impl Iterator<Item = (&'a String, String)>,
    policy: &Spec,
) -> Option<String> {
    let sentence = |(page, why)| format!("Page {page} goes because {why}.");
    let given = Vec::from_iter(given.filter(|it| step.victims.contains(it.0)).map(sentence));
    match step.victims.first() {
        None => step.fault.then(|| "A frame is free, so no page goes.".into()),
        Some(page) if given.is_empty() => {
            Some(sentence((page, format!("{} evicts {}", policy.name(), policy.evicts()))))
        }
        Some(_) => Some(given.join(" ")),
    }
}

fn step(
    memory: &mut FrameTable,
    touch: Touch,
    outcome: Outcome,
    names: &[String],
    rows: usize,
) -> Step {
    let name = |page: Page| names[page.index()].clone();
    let (mut victims, mut writebacks) = (Vec::new(), 0);
    for order in memory.drain_orders() {
        match order {
            Order::Evict { page, dirty } | Order::Pool { page, dirty } => {
                victims.push(name(page));
                writebacks += u64::from(dirty);
            }
            Order::WriteBack(_) => writebacks += 1,
            Order::Release(_) => {}
        }
    }
    let mut filled: Vec<Option<Frame>> = vec![None; rows];
    for frame in (0..names.len()).filter_map(|page| memory.frame_of(Page::new(page))) {
        filled[frame.index()] = Some(frame);
    }
    let (policy, frames) = memory.policy_of(Job::new(0));
    Step {
        page: name(touch.page()),
        address: None,
        offset: None,
        access: touch.access(),
        fault: outcome.is_fault(),
        victims,
        writebacks,
        frames: filled.iter().map(|frame| frame.map(|frame| name(frames.page(frame)))).collect(),
        dirty: filled
            .iter()
            .map(|frame| frame.is_some_and(|frame| frames.is_dirty(frame)))
            .collect(),
        bits: filled.iter().map(|frame| policy.describe(frames, (*frame)?)).collect(),
        hand: policy.hand().map(Frame::index),
        reason: None,
    }
}
