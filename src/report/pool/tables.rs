//! What `mix` and `sim --allocation` print: the allocations side by side, in total and per job.

use crate::report::table::{Table, reasons};
use crate::result::text::{count, duration, estimate, grouped, printable};
use crate::result::{Entry, JobEntry};

/// The widest that a command is shown.
const NAME_WIDTH: usize = 44;
/// The width of a bar for 100% CPU use, or for the highest throughput.
const BAR_WIDTH: f64 = 30.0;

/// The results of one policy at one size.
pub(crate) struct Section<'a>(pub &'a [Entry]);

pub(crate) fn sections(entries: &[Entry]) -> impl Iterator<Item = Section<'_>> {
    entries.chunk_by(|a, b| (&a.policy, a.frames) == (&b.policy, b.frames)).map(Section)
}

pub(crate) fn text(entries: &[Entry]) -> String {
    let of_section = |section: Section| {
        let tables = section.tables().into_iter().map(|table| table.text());
        let warnings = section.warnings().map(|warning| printable(&warning) + "\n");
        [printable(&section.heading()) + "\n"].into_iter().chain(tables).chain(warnings).collect()
    };
    let mut parts: Vec<String> = sections(entries).flat_map::<Vec<String>, _>(of_section).collect();
    parts.extend(reasons(entries).iter().map(|reason| printable(reason) + "\n"));
    parts.join("\n")
}

impl Section<'_> {
    /// Whether the number of jobs varies, so that the results are points of a curve.
    pub fn is_curve(&self) -> bool {
        self.0.iter().any(|entry| entry.jobs.len() != self.0[0].jobs.len())
    }

    pub fn heading(&self) -> String {
        let first = &self.0[0];
        let mut heading = format!("{}, {}", first.policy, count(first.frames, "frame"));
        if let Some(demand) = self.demand().filter(|_| !self.is_curve()) {
            heading += &format!(
                ", {}; demand {} ({:.0}% of the pool)",
                count(first.jobs.len() as u64, "job"),
                count(demand, "page"),
                100.0 * demand as f64 / first.frames as f64
            );
        }
        if let Some(repeat) = &first.repeat {
            let runs = repeat.runs.len();
            heading += &format!("; ± marks a mean of {runs} runs, the rest is the first run");
        }
        heading
    }

    fn demand(&self) -> Option<u64> {
        self.0.iter().filter_map(|entry| entry.sharing.demand).max()
    }

    pub fn tables(&self) -> Vec<Table> {
        if self.is_curve() { vec![self.totals()] } else { vec![self.totals(), self.jobs()] }
    }

    fn totals(&self) -> Table {
        let cells = |cell: fn(&Entry) -> String| self.0.iter().map(cell);
        let on_curve = |cell| cells(cell).filter(|_| self.is_curve());
        let best = self.0.iter().filter_map(|e| e.sharing.throughput).fold(0.0, f64::max);
        let share = |e: &Entry| e.sharing.cpu_use.or(e.sharing.throughput.map(|it| it / best));
        let marks = self.0.iter().map(|entry| {
            let bar = share(entry).filter(|_| self.is_curve()).map(bar);
            let warning = (entry.sharing.thrashing == Some(true)).then(|| "thrashing".into());
            Vec::from_iter(bar.into_iter().chain(warning)).join(" ")
        });
        Table::default()
            .words("allocation", cells(|e| e.allocation.clone()))
            .numbers("jobs", on_curve(|e| e.jobs.len().to_string()))
            .numbers("faults", cells(|e| estimate(e.faults, e.repeat.as_ref().map(|r| r.faults))))
            .numbers("peak frames", cells(|e| grouped(e.counts.peak_resident)))
            .numbers("overdraft", cells(|e| unless_zero(e.overdraft)))
            .numbers("time", cells(total_time))
            .numbers("suspensions", cells(|e| grouped(e.jobs.iter().map(|j| j.suspensions).sum())))
            .numbers("throughput", cells(|e| hundredths(e.sharing.throughput)))
            .numbers("fairness", cells(|e| hundredths(e.sharing.fairness)))
            .numbers("CPU use", cells(|e| e.sharing.cpu_use.map(percent).unwrap_or_default()))
            .words("", marks)
    }

    /// For each job, a row alone and a row under each allocation.
    fn jobs(&self) -> Table {
        let is_simulated = self.0[0].sharing.simulated_time.is_some();
        let time = |time: Option<f64>| match time {
            Some(time) if is_simulated => grouped(time as u64),
            time => time.map(duration).unwrap_or_default(),
        };
        let together = |entry: &Entry, job: &JobEntry| Row {
            name: String::new(),
            allocation: entry.allocation.clone(),
            faults: grouped(job.faults),
            frames: grouped(job.frames),
            peak: grouped(job.counts.peak_resident),
            time: time(job.sharing.time),
            slowdown: job.sharing.slowdown.map(|by| format!("{by:.2}×")).unwrap_or_default(),
            suspensions: unless_zero(job.suspensions),
            exit: job.exit_code.filter(|&code| code != 0).map_or(String::new(), |c| c.to_string()),
        };
        let mut rows = Vec::new();
        for (index, job) in self.0[0].jobs.iter().enumerate() {
            let first_row = rows.len();
            rows.extend(job.sharing.faults_alone.map(|faults| Row {
                allocation: "(alone)".into(),
                faults: grouped(faults),
                time: time(job.sharing.time_alone),
                ..Row::default()
            }));
            rows.extend(self.0.iter().map(|entry| together(entry, &entry.jobs[index])));
            rows[first_row].name = format!("{} {}", index + 1, shortened(&job.name));
        }
        let cells = |cell: fn(&Row) -> &String| rows.iter().map(cell).cloned();
        Table::default()
            .words("job", cells(|row| &row.name))
            .words("allocation", cells(|row| &row.allocation))
            .numbers("faults", cells(|row| &row.faults))
            .numbers("frames", cells(|row| &row.frames))
            .numbers("peak", cells(|row| &row.peak))
            .numbers("time", cells(|row| &row.time))
            .numbers("slowdown", cells(|row| &row.slowdown))
            .numbers("suspensions", cells(|row| &row.suspensions))
            .numbers("exit", cells(|row| &row.exit))
    }

    pub fn warnings(&self) -> impl Iterator<Item = String> {
        let mut thrashing: Vec<&Entry> =
            self.0.iter().filter(|entry| entry.sharing.thrashing == Some(true)).collect();
        thrashing.dedup_by_key(|entry| &entry.allocation);
        let place = |entry: &&Entry| match self.is_curve() {
            true => format!("{} from {}", entry.allocation, count(entry.jobs.len() as u64, "job")),
            false => entry.allocation.clone(),
        };
        let is_controlled = |entry: &&Entry| {
            ["working-set", "pff"].iter().any(|name| entry.allocation.starts_with(name))
        };
        let remedy = match thrashing.iter().any(is_controlled) {
            true => "Give the pool more frames.",
            false => "Give the pool more frames, or let working-set or pff suspend jobs.",
        };
        let places: Vec<String> = thrashing.iter().map(place).collect();
        let warning = format!(
            "Thrashing under {}: most of the time went to fetching pages again. {remedy}",
            places.join(", ")
        );
        (!places.is_empty()).then_some(warning).into_iter()
    }
}

#[derive(Default)]
struct Row {
    name: String,
    allocation: String,
    faults: String,
    frames: String,
    peak: String,
    time: String,
    slowdown: String,
    suspensions: String,
    exit: String,
}

fn total_time(entry: &Entry) -> String {
    match (entry.sharing.simulated_time, &entry.repeat) {
        (Some(references), _) => grouped(references),
        (None, Some(repeat)) => {
            format!("{} ± {}", duration(repeat.seconds.mean), duration(repeat.seconds.ci95))
        }
        (None, None) => duration(entry.seconds),
    }
}

/// Without the program's directory, and cut in the middle if it is still too long.
pub(in crate::report) fn shortened(name: &str) -> String {
    let program = name.split(' ').next().unwrap_or_default();
    let is_long = name.chars().count() > NAME_WIDTH;
    let start = program.rfind('/').filter(|_| is_long).map_or(0, |slash| slash + 1);
    let letters: Vec<char> = name[start..].chars().collect();
    if letters.len() <= NAME_WIDTH {
        return letters.iter().collect();
    }
    let (head, tail) = (&letters[..NAME_WIDTH / 2], &letters[letters.len() + 1 - NAME_WIDTH / 2..]);
    head.iter().chain(&['…']).chain(tail).collect()
}

fn unless_zero(number: u64) -> String {
    if number == 0 { String::new() } else { grouped(number) }
}

fn hundredths(value: Option<f64>) -> String {
    value.map(|value| format!("{value:.2}")).unwrap_or_default()
}

fn percent(share: f64) -> String {
    format!("{:.1}%", share * 100.0)
}

fn bar(share: f64) -> String {
    let eighths = ((share * BAR_WIDTH * 8.0).round() as usize).max(1);
    "█".repeat(eighths / 8) + ["", "▏", "▎", "▍", "▌", "▋", "▊", "▉"][eighths % 8]
}
