//! The curves of traces or of a command: counted on every reference, or estimated from a sample.

#[cfg(target_os = "linux")]
mod command;

use std::time::Duration;

use super::console::{Interruptible, tell_left_out, tell_warnings};
use super::options::{FaultCost, REFERENCE_TIME, Sizes};
use super::refuse;
use crate::model::Spec;
use crate::model::curve::{
    Costs, Curve, MAX_STEPS, Request, Study, Target, Times, estimated, shortfalls,
};
use crate::model::sample::{self, Purpose, Watch};
use crate::model::trace::{About, Source, Trace};
use crate::result::curves::Curves;
use crate::result::text::{count, duration, grouped, printable};

pub(crate) const DEFAULT_FAULT_COST: FaultCost = FaultCost::References(1000);
const CUT_SHORT: &str = "it was interrupted, and covers only the references until then";
const ADVICE: &str = "an exact curve of this takes a while; --approx estimates it from a sample, \
                      and Ctrl-C gives the result so far";

pub(crate) struct Question {
    pub policies: Vec<Spec>,
    /// `None` for all sizes.
    pub sizes: Option<Sizes>,
    pub target: Target,
    pub fault_cost: Option<FaultCost>,
    pub run_time: Option<Duration>,
    /// The window of the working set.
    pub delta: Option<usize>,
    pub page_size: u64,
    pub seed: u64,
    pub wants_steps: bool,
}

/// How references turn into time.
#[derive(Clone, Copy)]
struct Timing {
    fault_cost: FaultCost,
    run_time: Option<Duration>,
    /// False for a recorded program whose running time nobody knows.
    is_known: bool,
}

impl Question {
    /// Also returns whether the curves are whole, which they are not after Ctrl-C.
    pub fn of_traces(&self, sources: &[Source], estimates: bool) -> anyhow::Result<(Curves, bool)> {
        let fault_cost = self.fault_cost.unwrap_or(DEFAULT_FAULT_COST);
        let timing = Timing { fault_cost, run_time: self.run_time, is_known: true };
        self.policies.iter().filter(|_| estimates).try_for_each(sample::check)?;
        let (curves, was_interrupted) =
            Interruptible::run((!estimates).then_some(ADVICE), |work| {
                let mut curves = Vec::new();
                for source in sources {
                    let mut is_whole = true;
                    let go_on = |about: &About| {
                        is_whole =
                            work.go_on(|| format!("{} read", count(about.references, "reference")));
                        is_whole
                    };
                    let mut found = match estimates {
                        true => self.estimate(source, timing, go_on, work)?,
                        false => self.count(&source.load_while(go_on)?, timing, work)?,
                    };
                    found.iter_mut().filter(|_| !is_whole).for_each(cut_short);
                    curves.extend(found);
                    if !work.go_on(String::new) {
                        break;
                    }
                }
                anyhow::Ok(curves)
            });
        Ok((Curves::new(None, curves?), !was_interrupted))
    }

    fn count(
        &self,
        trace: &Trace,
        timing: Timing,
        work: &Interruptible,
    ) -> anyhow::Result<Vec<Curve>> {
        let about = &trace.about;
        tell_warnings(about);
        if self.wants_steps && about.references > MAX_STEPS {
            let [most, references] = [MAX_STEPS, about.references].map(grouped);
            refuse!("--steps shows at most {most} references, and {} has {references}", about.name);
        }
        let (fault_cost, in_words) = timing.fault_cost_in(about.references);
        let request = Request {
            sizes: self.sizes.as_ref().map(|sizes| sizes.resolve(about.pages)),
            target: self.target,
            fault_cost,
            seconds: timing.is_known.then(|| timing.seconds(about.references)),
            delta: self.delta,
            page_size: self.page_size,
            seed: self.seed,
            wants_steps: self.wants_steps,
            go_on: &|done, all| work.go_on(|| format!("size {} of {all}", done + 1)),
        };
        let study = Study::new(trace, &request);
        let (left_out, policies): (Vec<_>, Vec<_>) =
            self.policies.iter().partition(|policy| study.leaves_out(policy));
        tell_left_out(Some(&about.name), left_out.into_iter().map(Spec::text));
        let mut curves = Vec::new();
        for policy in policies {
            if !work.go_on(|| printable(policy.text())) && !curves.is_empty() {
                break;
            }
            let mut curve = study.curve(policy)?;
            curve.locality.fault_cost_as_given = Some(in_words.clone());
            curves.push(curve);
        }
        Ok(curves)
    }

    fn estimate(
        &self,
        source: &Source,
        timing: Timing,
        mut go_on: impl FnMut(&About) -> bool,
        work: &Interruptible,
    ) -> anyhow::Result<Vec<Curve>> {
        let (mut reader, mut watch) = (source.open()?, Watch::new(Purpose::Trace, self.seed));
        while reader.next_chunk()?.map(|chunk| watch.read(chunk)).is_some() && go_on(reader.about())
        {
        }
        let about = reader.about();
        tell_warnings(about);
        let seconds = timing.seconds(about.references);
        let refault = timing.fault_cost_in(about.references).0 * seconds / about.references as f64;
        let question = estimated::Question {
            name: about.name.clone(),
            sizes: self.sizes.as_ref().map(|sizes| sizes.resolve(about.pages)),
            target: self.target,
            times: Times {
                seconds,
                costs: Some(Costs { refault, ..Costs::default() }),
                is_steady: false,
            },
            page_size: self.page_size,
        };
        if let Some(window) = about.sampling.as_ref().and_then(|it| it.window).filter(|&it| it > 1)
        {
            watch.widen_to(window as u64);
        }
        work.go_on(|| "simulating".into());
        let mut curves = question.of_sample(&watch.take_sample(), &self.policies, self.seed)?;
        for curve in &mut curves {
            (curve.references, curve.read_as) = (Some(about.references), Some(about.reading()));
            curve.inexact_because.extend(shortfalls(about));
        }
        Ok(curves)
    }
}

/// Drops the policies that `all` brought in and that are too slow, and says so.
pub(crate) fn affordable(policies: Vec<Spec>) -> Vec<Spec> {
    let (left_out, kept): (Vec<_>, _) = policies.into_iter().partition(Spec::may_be_left_out);
    tell_left_out(None, left_out.iter().map(Spec::text));
    kept
}

fn cut_short(curve: &mut Curve) {
    curve.inexact_because.push(CUT_SHORT.into());
    curve.exact = false;
}

impl Timing {
    /// The running time with no refault.
    fn seconds(self, references: u64) -> f64 {
        self.run_time.unwrap_or(REFERENCE_TIME.mul_f64(references as f64)).as_secs_f64()
    }

    /// What a fault costs in a string of this many references: as a number of them, and in words.
    fn fault_cost_in(self, references: u64) -> (f64, String) {
        let words = |time: Duration| duration(time.as_secs_f64());
        match (self.fault_cost, self.run_time) {
            (FaultCost::References(cost), _) => {
                (cost as f64, format!("as much as {}", count(cost, "reference")))
            }
            (FaultCost::Time(time), None) => (
                time.div_duration_f64(REFERENCE_TIME),
                format!(
                    "{}, and a reference {} ns (see --run-time)",
                    words(time),
                    REFERENCE_TIME.as_nanos()
                ),
            ),
            (FaultCost::Time(time), Some(run)) => (
                time.div_duration_f64(run) * references as f64,
                format!("{}, in a run of {}", words(time), words(run)),
            ),
        }
    }
}
