//! What `run` tells of a run: the summary, and the profile.

use nix::sys::signal::Signal;

use crate::experiment::profile::Profile;
use crate::linux::tracer::Ending;
use crate::machine::address::PAGE;
use crate::result::text::{count, decimal, duration, grouped, percent, printable, shortened, size};
use crate::result::{Entry, Fetches, JobEntry, Live};

const TOP_FUNCTIONS: usize = 5;
const LONGEST_NAME: usize = 60;
/// Fewer bytes of hidden pages than this are not worth a word.
const LEAST_HIDDEN: u64 = 1 << 20;

/// `was_stopped` says that upager has ended the program, as planned.
pub(crate) fn of_run(entry: &Entry, ending: &Ending, was_stopped: bool) -> String {
    let (Some(live), Some(job)) = (&entry.live, entry.jobs.first()) else { return String::new() };
    let how = match ending {
        _ if live.ran_out_of_time => "was ended by --duration".into(),
        _ if was_stopped => "was stopped at the load's end,".into(),
        Ending::Signalled(signal) => format!(
            "was killed by {}",
            Signal::try_from(*signal)
                .map_or(format!("signal {signal}"), |signal| signal.to_string())
        ),
        _ => format!("exited with {}", ending.exit_code()),
    };
    let mut text = format!(
        "upager: {} {how} after {}\n",
        printable(&shortened(&job.name, LONGEST_NAME)),
        duration(entry.seconds + live.warmup.map_or(0.0, |warmup| warmup.seconds))
    );
    let rows = match entry.policy == crate::result::KERNEL {
        true => under_kernel(entry, live),
        false => [counts(entry, live), costs(entry, live), functions(job)].concat(),
    };
    let rows = [schedule(entry, live), rows].concat();
    let width = rows.iter().map(|(_, value, _)| value.chars().count()).max().unwrap_or(0);
    for (label, value, remark) in rows {
        text += format!("  {label:<12}{value:>width$}  {}", printable(&remark)).trim_end();
        text.push('\n');
    }
    let reasons = entry.inexact_because.iter().map(|reason| ("not exact", reason));
    for (label, remark) in reasons.chain(live.notes.iter().map(|note| ("note", note))) {
        text += &format!("  {label}: {}\n", printable(remark));
    }
    text
}

/// A label, a value and a remark.
type Row = (&'static str, String, String);

/// Which part of the run the other rows cover, and what the load made of it.
fn schedule(entry: &Entry, live: &Live) -> Vec<Row> {
    let warmup = live.warmup.map(|warmup| {
        let faults = count(warmup.faults, "fault");
        ("warm-up", duration(warmup.seconds), format!("with {faults}, which are not counted below"))
    });
    let rate = live
        .load
        .refaults_per_second
        .map(|rate| format!("under load; {} refaults per second", grouped(rate.round() as u64)));
    let measured = (warmup.is_some() || rate.is_some())
        .then(|| ("measured", duration(entry.seconds), rate.unwrap_or_default()));
    let metric =
        live.load.metric.map(|it| ("metric", decimal(it), "from the load's output".into()));
    [warmup, measured, metric].into_iter().flatten().collect()
}

fn under_kernel(entry: &Entry, live: &Live) -> Vec<Row> {
    let (counts, figures) = (&entry.counts, &live.figures);
    let (minor, major) = (grouped(counts.first_touches), grouped(counts.refaults));
    let cap = format!("{} ({} frames)", size(entry.frames * *PAGE), grouped(entry.frames));
    let mut rows = vec![
        (
            "policy",
            entry.policy.clone(),
            format!("the reclaim of Linux {}; not exact", live.kernel),
        ),
        ("faults", grouped(entry.faults), format!("{minor} minor, {major} major")),
        ("write-backs", grouped(counts.writebacks), {
            format!("to swap, in {} evictions", grouped(counts.evictions))
        }),
        ("store reads", grouped(figures.store_reads), "from swap, with its read-ahead".into()),
        ("resident", size(counts.peak_resident * *PAGE), format!("at the peak; the cap is {cap}")),
    ];
    if figures.stalled_seconds > 0.0 {
        rows.push(("stalled", duration(figures.stalled_seconds), "in reclaim and on swap".into()));
    }
    rows
}

fn counts(entry: &Entry, live: &Live) -> Vec<Row> {
    let (counts, figures) = (&entry.counts, &live.figures);
    let window = live.setting.window.map(|window| format!(", window {window}")).unwrap_or_default();
    let sampler = entry.sampler.as_deref().unwrap_or_default();
    let exact = if entry.exact { "exact" } else { "not exact" };
    let mut rows = vec![
        ("policy", entry.policy.split(':').next().unwrap_or_default().into(), {
            let parameters = entry
                .policy
                .split_once(':')
                .map(|(_, parameters)| format!("{parameters}; "))
                .unwrap_or_default();
            format!("{parameters}sampler {sampler}{window}; {} mode; {exact}", live.setting.mode)
        }),
        (
            "faults",
            grouped(entry.faults),
            format!(
                "{} first touches, {} refaults; {} faults per second",
                grouped(counts.first_touches),
                grouped(counts.refaults),
                grouped(live.faults_per_second as u64)
            ),
        ),
    ];
    rows.extend(live.fault_bounds.map(|[low, high]| {
        let remark = format!("to {} faults if it saw every reference", grouped(high));
        ("bounds", grouped(low), remark)
    }));
    if let Some(optimal) = entry.optimal_faults {
        let ratio = entry.ratio_to_optimal.unwrap_or(1.0);
        rows.push(("optimal", grouped(optimal), match (live.optimal_bounds, live.optimal_is_lower_bound) {
            (Some(bounds), _) => {
                let [low, high] = bounds.map(grouped);
                format!("estimated for MIN, from {low} to {high}; this run made about {ratio:.2} times as many")
            }
            (_, true) => format!("a lower bound for MIN, as not every reference was seen; at most {ratio:.2} times that"),
            (_, false) => format!("faults under MIN; this run made {ratio:.2} times as many"),
        }));
    }
    if counts.soft_faults > 0 {
        rows.push((
            "soft faults",
            grouped(counts.soft_faults),
            "on pages that still held their frame".into(),
        ));
    }
    if figures.sampler_passes > 0 {
        let passes = format!("uses of a page, in {} passes", grouped(figures.sampler_passes));
        rows.push(("sampled", grouped(figures.sampler_hits), passes));
    }
    if let Some((local, remote)) = figures.local_loads.zip(figures.remote_loads) {
        let remark = format!("on the faulting thread's node; {} on another", grouped(remote));
        rows.push(("local loads", grouped(local), remark));
    }
    if counts.wired_loads > 0 {
        rows.push((
            "wired loads",
            grouped(counts.wired_loads),
            "pages loaded for the kernel, without a fault".into(),
        ));
    }
    if let Some(prefetcher) = entry.prefetcher().filter(|_| counts.pages_fetched > 0) {
        let Fetches { accuracy, coverage, uses_are_inferred } = entry.fetches;
        let uses = accuracy.zip(coverage).map(|(accuracy, coverage)| {
            let used = if uses_are_inferred { "passed by their runs" } else { "used" };
            format!(
                "; {} were {used}, which saved {} of the faults",
                percent(accuracy),
                percent(coverage)
            )
        });
        let remark = format!("pages, by {prefetcher}{}", uses.unwrap_or_default());
        rows.push(("fetched", grouped(counts.pages_fetched), remark));
    }
    rows.push((
        "write-backs",
        grouped(counts.writebacks),
        format!("in {} evictions", grouped(counts.evictions)),
    ));
    rows
}

fn costs(entry: &Entry, live: &Live) -> Vec<Row> {
    let figures = &live.figures;
    let overdraft = match entry.overdraft {
        0 => String::new(),
        frames => format!("; overdraft of {} frame(s) that could not go", grouped(frames)),
    };
    let cache = if live.setting.page_cache {
        "through the page cache"
    } else {
        "direct, past the page cache"
    };
    let latency =
        live.setting.store_latency_seconds.map(|it| format!(", at least {} each", duration(it)));
    let mut rows = vec![
        (
            "resident",
            size(entry.counts.peak_resident * *PAGE),
            format!(
                "at the peak; the cap is {} ({} frames){overdraft}",
                size(entry.frames * *PAGE),
                grouped(entry.frames)
            ),
        ),
        (
            "unpaged",
            size(figures.unpaged_bytes),
            format!("on top of that: {}", live.setting.unpaged_kinds()),
        ),
        (
            "stalled",
            duration(figures.stalled_seconds),
            format!(
                "in the pager; {:.0} µs at the median, {:.0} µs at the 99th percentile",
                figures.fault_latency_us.p50, figures.fault_latency_us.p99
            ),
        ),
        (
            "store reads",
            grouped(figures.store_reads),
            format!("from {}, {cache}{}", live.setting.store, latency.unwrap_or_default()),
        ),
    ];
    if let Some((all, beside_cap)) = live.own_bytes.zip(live.own_bytes_beside_cap) {
        let remark = match all > beside_cap + LEAST_HIDDEN {
            true => format!(
                "on top of both; {} with the hidden pages, which count within the cap",
                size(all)
            ),
            false => "on top of both".into(),
        };
        rows.insert(2, ("upager", size(beside_cap), remark));
    }
    rows.extend((figures.peak_copies * *PAGE >= LEAST_HIDDEN).then(|| {
        let remark =
            "on top of the cap: a page that forked processes share comes back to each as a copy";
        ("copies", size(figures.peak_copies * *PAGE), remark.into())
    }));
    rows.extend((figures.wired_frames > 0).then(|| {
        let left = grouped(entry.frames.saturating_sub(figures.wired_frames));
        let remark =
            format!("of those frames held pages that the kernel needs, so the policy had {left}");
        ("wired", grouped(figures.wired_frames), remark)
    }));
    rows.extend(entry.mean_resident.map(|mean| {
        ("working set", size((mean * *PAGE as f64) as u64), "resident on average".into())
    }));
    rows.extend(live.compression.map(|pool| {
        let remark = format!(
            "saved {} at the peak, beside the {} that it took; to the file went {} that did not \
             shrink and {} that did not fit",
            size(pool.saved_bytes),
            size(pool.peak_bytes),
            count(pool.incompressible_pages, "page"),
            grouped(pool.overflowed_pages)
        );
        (
            "compression",
            live.compression_ratio.map_or("none".into(), |by| format!("{by:.2}×")),
            remark,
        )
    }));
    rows.extend(live.projected_seconds.map(|seconds| {
        ("projected", duration(seconds), "with --fault-cost for each read and write-back".into())
    }));
    rows
}

fn functions(job: &JobEntry) -> Vec<Row> {
    let total: u64 = job.functions.iter().map(|function| function.faults).sum();
    let top = job.functions.iter().take(TOP_FUNCTIONS).enumerate();
    top.map(|(rank, function)| {
        let share = format!("{:.1}%", 100.0 * function.faults as f64 / total as f64);
        let call = if function.in_system_call { ", in a system call" } else { "" };
        (
            if rank == 0 { "faults in" } else { "" },
            share,
            format!("{} ({}{call})", shortened(&function.function, LONGEST_NAME), function.library),
        )
    })
    .collect()
}

/// A line for each stack, as flame-graph tools read it: `main;caller;function count`.
pub(crate) fn folded(profile: &Profile) -> String {
    profile.iter().map(|(stack, faults)| format!("{} {faults}\n", stack.folded())).collect()
}
