//! How jobs shared a pool over time: their frames and their faults, stacked.

use super::Style;
use super::axis::{Axis, Unit};
use super::chart::{Chart, Series};
use super::gallery::Figure;
use crate::report::pool::shortened;
use crate::result::figures::TimelinePoint;
use crate::result::text::count;
use crate::result::{Entry, JobEntry};

/// The jobs after these share one layer.
const MOST_LAYERS: usize = 15;

/// Jobs may have the same command, so they go by their numbers.
pub(super) fn job_name(entry: &Entry, index: usize) -> String {
    match &entry.jobs[..] {
        [only] => only.name.clone(),
        jobs => format!("job {}, {}", index + 1, shortened(&jobs[index].name)),
    }
}

/// `None` if the result has no course in time.
pub(super) fn frames(entry: &Entry) -> Option<Figure> {
    let course = &entry.sharing.course;
    let (x, y, times, mut series);
    if course.is_empty() {
        (x, y, times) = (Axis::SECONDS, Unit::Frames(entry.bytes_of(1)), sample_times(entry));
        series = layers(entry, &times, |job, at| {
            let timeline = &entry.jobs[job].details.timeline;
            let is_over = timeline.last().is_some_and(|end| f64::from(end.seconds) < times[at]);
            sample_at(&entry.jobs[job], times[at]).filter(|_| !is_over).map_or(0, |it| it.frames)
        });
    } else {
        (x, y) = (Axis::linear("time (references)", Unit::Count("references")), Unit::Frames(0));
        times = Vec::from_iter(course.iter().map(|moment| moment.time as f64));
        series = layers(entry, &times, |job, at| course[at].frames.get(job).copied().unwrap_or(0));
    }
    let ends = [*times.first()?, *times.last()?].map(|time| (time, entry.frames as f64));
    series.push(Series::new("the pool", Style::Optimal, ends.into()));
    let verdict = if entry.sharing.thrashing == Some(true) { ", thrashing" } else { "" };
    let jobs = count(entry.jobs.len() as u64, "job");
    let note = format!("{jobs}{verdict}; stacked, with each job's number in its layer");
    let figure = Chart::new("Frames held", &note, x, Axis::linear("memory", y), series).figure()?;
    Some(Figure { title: format!("Frames held: {}", entry.allocation), ..figure })
}

/// Of a live run. The counts of faults start again when a warm-up ends.
pub(super) fn fault_rates(entry: &Entry) -> Option<Figure> {
    let times = sample_times(entry);
    let series = layers(entry, times.get(1..)?, |job, at| {
        let faults = |at: usize| sample_at(&entry.jobs[job], times[at]).map_or(0, |it| it.faults);
        (faults(at + 1).saturating_sub(faults(at)) as f64 / (times[at + 1] - times[at])) as u64
    });
    let note = "The rate since the sample before";
    let y = Axis::linear("faults per second", Unit::Count("faults/s"));
    Chart::new("Faults over time", note, Axis::SECONDS, y, series).figure()
}

/// `value` takes the index of a job and that of a time.
fn layers(entry: &Entry, times: &[f64], value: impl Fn(usize, usize) -> u64) -> Vec<Series> {
    let sum = |jobs: std::ops::Range<usize>| {
        let at = |at| jobs.clone().map(|job| value(job, at)).fold(0, u64::saturating_add);
        Vec::from_iter((0..times.len()).map(at))
    };
    let (jobs, named) = (entry.jobs.len(), entry.jobs.len().min(MOST_LAYERS));
    let each = (0..named).map(|job| (job_name(entry, job), sum(job..job + 1)));
    let rest = (named < jobs).then(|| ("the other jobs".into(), sum(named..jobs)));
    let mut series = Series::stack(times, each.chain(rest));
    for (layer, number) in series.iter_mut().zip(1..=named).filter(|_| jobs > 1) {
        layer.tag = number.to_string();
    }
    series
}

/// Those of the job that ran longest. The others have samples at those times too.
fn sample_times(entry: &Entry) -> Vec<f64> {
    let timelines = entry.jobs.iter().map(|job| &job.details.timeline);
    let end = |timeline: &[TimelinePoint]| timeline.last().map_or(0.0, |end| end.seconds);
    let longest = timelines.max_by(|a, b| end(a).total_cmp(&end(b))).into_iter().flatten();
    let mut times = Vec::from_iter(longest.map(|sample| f64::from(sample.seconds)));
    times.dedup_by(|later, earlier| later <= earlier);
    times
}

/// The job's last sample up to then.
fn sample_at(job: &JobEntry, seconds: f64) -> Option<&TimelinePoint> {
    let timeline = &job.details.timeline;
    timeline[..timeline.partition_point(|sample| f64::from(sample.seconds) <= seconds)].last()
}
