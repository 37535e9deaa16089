//! Leap, by Al Maruf and Chowdhury (ATC 2020): along the stride that most of the last steps took.

use std::collections::VecDeque;

use super::{Definition, Delivery, Miss, Place, Plan, Prefetcher, page_count};
use crate::model::page::Label;

pub(super) const LEAP: Definition = Definition {
    name: "leap",
    fetches: "along the stride that most of the last faults agree on",
    parameters: &[
        ("n", "N: the widest window (default 8)"),
        ("history", "N: how many steps it remembers (default 32)"),
    ],
    delivery: Delivery::Hidden,
    is_per_process: true,
    build: |spec| {
        let widest = page_count(&spec.parameters, 8)?;
        let history = spec.parameters.number("history", SPLIT..=1024)?.unwrap_or(32);
        Ok(Box::new(Leap { widest, history, ..Leap::default() }))
    },
};

/// The search for a trend starts with one part in this many of the history.
const SPLIT: usize = 4;

#[derive(Default)]
struct Leap {
    widest: usize,
    history: usize,
    /// The steps between the pages that refaulted or were hits, the latest first.
    steps: VecDeque<i64>,
    previous: Option<Label>,
    /// The latest trend that was found.
    trend: Option<i64>,
    /// The last window, and the hits since.
    window: usize,
    hits: usize,
}

impl Leap {
    fn note(&mut self, page: Label) {
        if let Some(previous) = self.previous.replace(page) {
            self.steps.truncate(self.history - 1);
            self.steps.push_front(page.wrapping_sub(previous) as i64);
        }
    }

    /// The step that over half of the last `span` took, by the vote of Boyer and Moore.
    fn majority(&self, span: usize) -> Option<i64> {
        let steps = || self.steps.iter().take(span).copied();
        let (candidate, _) = steps().fold((0, 0), |(candidate, lead), step| match lead {
            0 => (step, 1),
            _ => (candidate, if step == candidate { lead + 1 } else { lead - 1 }),
        });
        (steps().filter(|&step| step == candidate).count() > span / 2).then_some(candidate)
    }
}

impl Prefetcher for Leap {
    fn fault(&mut self, Miss { page, .. }: Miss, plan: &mut Plan) {
        if plan.place_of(page) == Place::Untouched {
            return;
        }
        self.note(page);
        let spans = std::iter::successors(Some(self.history / SPLIT), |span| Some(2 * span));
        let found = spans.take_while(|&span| span <= self.history).find_map(|it| self.majority(it));
        self.trend = found.or(self.trend);
        let Some(trend) = self.trend else { return };
        let window = match std::mem::take(&mut self.hits) {
            0 => usize::from(self.steps.front() == Some(&trend)),
            hits => (hits + 1).next_power_of_two(),
        };
        self.window = window.min(self.widest).max(self.window / 2);
        // With no trend at present, it guesses on both sides, at the stride of the latest.
        let first = if found.is_some() { 0 } else { -(self.window as i64 / 2) };
        for steps in first..=first + self.window as i64 {
            plan.fetch(page.wrapping_add_signed(trend.wrapping_mul(steps)));
        }
    }

    fn used(&mut self, page: Label) {
        self.note(page);
        self.hits += 1;
    }
}
