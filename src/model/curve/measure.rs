//! A policy's faults by size: from stack distances where it has them, or else by simulation.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use rayon::prelude::*;

use super::Study;
use super::shape::{Method, Point};
use crate::model::Spec;
use crate::model::frames::{Config, Counts};
use crate::model::policy::{Needs, Setup};
use crate::model::simulator::Simulation;
use crate::model::trace::{About, Event, NextUses};

/// How many references a sweep may simulate in all: some seconds' worth.
const SWEEP_BUDGET: usize = 1_000_000_000;
/// Where sizes are named, the rest of the curve serves only the knees and the answer.
const SHARE_FOR_UNNAMED_SIZES: usize = 10;
/// The fewest sizes at which a curve is sampled, and the most.
pub(super) const SAMPLES: usize = 24;
const MAX_SAMPLES: usize = 200;

pub(super) fn affordable_sizes(study: &Study, policy: &Spec) -> usize {
    // Each size starts a process.
    if policy.is_external() {
        return SAMPLES;
    }
    let share = if study.request.sizes.is_some() { SHARE_FOR_UNNAMED_SIZES } else { 1 };
    let per_reference = if policy.definition().is_slow { study.pages } else { 1 };
    SWEEP_BUDGET / share / study.string.len() / per_reference
}

pub(super) struct Measurement<'a> {
    study: &'a Study<'a>,
    policy: &'a Spec,
    setup: &'a Setup,
    next_uses: Option<NextUses>,
    /// In order of size, from 1 to the number of pages. Only a sample has gaps.
    points: Vec<Point>,
    pub first_touches: u64,
    pub method: Method,
    pub distance_counts: Vec<u64>,
    pub inexact_because: Vec<String>,
}

impl<'a> Measurement<'a> {
    pub fn take(study: &'a Study<'a>, policy: &'a Spec, setup: &'a Setup) -> Self {
        let mut this = Self {
            study,
            policy,
            setup,
            next_uses: None,
            points: Vec::new(),
            first_touches: 0,
            method: Method::Stack,
            distance_counts: Vec::new(),
            inexact_because: Vec::new(),
        };
        let affordable = affordable_sizes(study, policy);
        // No stack can follow a page that takes a frame without a reference, or keeps it by force.
        let has_wiring = study.has_event(|event| {
            matches!(event, Event::Wire(..) | Event::Grant(_) | Event::Inherited { .. })
        });
        let must_simulate =
            has_wiring && (affordable >= study.pages || study.request.sizes.is_some());
        let rule = policy.rule(setup).filter(|rule| study.follows(&**rule) && !must_simulate);
        match rule.and_then(|rule| study.distance_counts(policy, rule)) {
            Some(counts) => this.accumulate(counts),
            None => this.sweep(affordable),
        }
        if has_wiring && this.method == Method::Stack {
            let why = "one pass takes wired and inherited pages for ordinary ones; \
                       sizes named with --frames are simulated";
            this.inexact_because.push(why.into());
        }
        this.inexact_because.extend(shortfalls(&study.trace.about));
        if study.has_event(|event| matches!(event, Event::Grant(_))) {
            this.inexact_because.push("the recorded run needed forced grants".into());
        }
        this
    }

    pub fn known(&self) -> &[Point] {
        &self.points
    }

    pub fn at(&mut self, frames: usize) -> Point {
        let enough = frames.min(self.study.pages) as u64;
        let faults = match self.points.binary_search_by_key(&enough, |point| point.frames) {
            Ok(index) => self.points[index].faults,
            Err(index) => {
                self.points.insert(index, self.point(enough as usize));
                self.points[index].faults
            }
        };
        Point { frames: frames as u64, faults }
    }

    /// The smallest size that passes `is_good`, or the largest if none does. Between two measured
    /// sizes it is found by bisection.
    pub fn smallest(&mut self, is_good: impl Fn(Point) -> bool) -> Point {
        let first = self.points.iter().position(|&point| is_good(point));
        let first = first.unwrap_or(self.points.len() - 1);
        let mut good = self.points[first];
        let mut bad = first.checked_sub(1).map_or(0, |before| self.points[before].frames);
        while good.frames - bad > 1 {
            let middle = self.at(bad.midpoint(good.frames) as usize);
            if is_good(middle) { good = middle } else { bad = middle.frames }
        }
        good
    }

    /// Belady's anomaly.
    pub fn rises(&self) -> Vec<[Point; 2]> {
        let pairs = self.points.windows(2).map(|pair| [pair[0], pair[1]]);
        let is_chance = self.policy.definition().is_random;
        pairs.filter(|[small, large]| large.faults > small.faults && !is_chance).collect()
    }

    /// The first point, and each at which the count has changed.
    pub fn into_points(mut self) -> Vec<Point> {
        self.points.dedup_by_key(|point| point.faults);
        self.points
    }

    fn accumulate(&mut self, distance_counts: Vec<u64>) {
        let mut faults = self.study.string.len() as u64;
        let points = (1..).zip(&distance_counts).map(|(frames, hits)| {
            faults -= hits;
            Point { frames, faults }
        });
        self.points = points.collect();
        self.first_touches = faults;
        self.distance_counts = distance_counts;
    }

    fn sweep(&mut self, affordable: usize) {
        let Study { pages, trace, request, .. } = *self.study;
        let mut sizes = match pages <= affordable.max(SAMPLES) {
            true => (1..=pages).collect(),
            false => spread(pages, affordable.clamp(SAMPLES, MAX_SAMPLES)),
        };
        sizes.extend(request.sizes.iter().flatten().map(|&frames| frames.min(pages)));
        sizes.sort_unstable();
        sizes.dedup();
        self.next_uses = self.policy.needs_future().then(|| trace.next_uses());
        // A policy may evict although there is room, so not all of these faults are first touches.
        let roomy = self.simulate(pages);
        self.first_touches = roomy.first_touches;
        sizes.retain(|&frames| frames < pages);
        let done = AtomicUsize::new(0);
        let go_on = || (request.go_on)(done.fetch_add(1, Relaxed), sizes.len());
        self.points = sizes.par_iter().filter(|_| go_on()).map(|&at| self.point(at)).collect();
        self.points.push(Point { frames: pages as u64, faults: roomy.faults() });
        self.method = if self.points.len() == pages { Method::Sweep } else { Method::SomeSizes };
    }

    fn point(&self, frames: usize) -> Point {
        Point { frames: frames as u64, faults: self.simulate(frames).faults() }
    }

    fn simulate(&self, frames: usize) -> Counts {
        let config = Config::new(frames, self.policy.clone(), self.setup.clone());
        let mut simulation = Simulation::new(config, 0);
        simulation.replay(&self.study.trace.content, self.next_uses.as_ref());
        simulation.memory().counts()
    }
}

/// The references that a recording has missed.
pub fn shortfalls(about: &About) -> impl Iterator<Item = String> {
    let coarse = about.sampling.as_ref().filter(|sampling| sampling.sees < Needs::EveryReference);
    let coarse = coarse.map(|sampling| match sampling.window {
        Some(pages @ 2..) => format!(
            "the recording left a window of {pages} pages unseen, and a window as wide as the cap \
             turns lru into fifo; record with --window 1"
        ),
        _ => "the trace lacks some references; record it with --window 1".into(),
    });
    let doubts = about.doubt_about_threads().into_iter().chain(about.doubt_about_samples());
    coarse.into_iter().chain(doubts.map(Into::into))
}

/// About `count` sizes from 1 to `pages`: half in even steps, and half in even ratios.
fn spread(pages: usize, count: usize) -> Vec<usize> {
    let steps = count / 2;
    let even = (1..=steps).map(|step| (pages * step).div_ceil(steps));
    let ratios = (0..steps).map(|step| (pages as f64).powf(step as f64 / steps as f64) as usize);
    even.chain(ratios).collect()
}
