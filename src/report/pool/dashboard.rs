//! What `top` draws: the pool, its jobs, and graphs of the recent past.

use std::collections::VecDeque;

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::style::{Color, Style, Stylize};
use ratatui::symbols::Marker;
use ratatui::text::Line;
use ratatui::widgets::{Axis, Block, Cell, Chart, Dataset, Gauge, GraphType, Row, Table};

use super::status::{headline, state_of};
use crate::result::text::{duration, grouped, printable};
use crate::result::{Entry, JobEntry};

/// How many looks the graphs go back.
const HISTORY: usize = 120;
const COLORS: [Color; 6] =
    [Color::Cyan, Color::Yellow, Color::Green, Color::Magenta, Color::Blue, Color::Red];

/// One job, or the whole pool (`id` is `None`), at one look.
#[derive(Clone, Copy)]
struct Reading {
    id: Option<u64>,
    held: f64,
    fault_rate: f64,
}

pub(crate) struct Dashboard {
    status: Entry,
    /// The daemon's age at each look, and what was read then.
    history: VecDeque<(f64, Vec<Reading>)>,
    first_row: usize,
    has_color: bool,
}

impl Dashboard {
    pub fn new(status: Entry, has_color: bool) -> Self {
        let mut dashboard =
            Self { status: status.clone(), history: VecDeque::new(), first_row: 0, has_color };
        dashboard.update(status);
        dashboard
    }

    pub fn update(&mut self, status: Entry) {
        let old = std::mem::replace(&mut self.status, status);
        let new = &self.status;
        let elapsed = (new.seconds - old.seconds).max(1e-3);
        let reading = |id, held: Option<u64>, faults: u64, before: u64| Reading {
            id,
            held: held.unwrap_or(0) as f64,
            fault_rate: faults.saturating_sub(before) as f64 / elapsed,
        };
        let mut readings = vec![reading(None, new.sharing.held, new.faults, old.faults)];
        readings.extend(new.jobs.iter().map(|job| {
            let before = old.jobs.iter().find(|other| other.sharing.id == job.sharing.id);
            let before = before.map_or(0, |job| job.faults);
            reading(job.sharing.id, job.sharing.held, job.faults, before)
        }));
        if self.history.len() == HISTORY {
            self.history.pop_front();
        }
        self.history.push_back((new.seconds, readings));
        self.scroll(0);
    }

    pub fn scroll(&mut self, rows: isize) {
        let last = self.status.jobs.len().saturating_sub(1);
        self.first_row = self.first_row.saturating_add_signed(rows).min(last);
    }

    pub fn draw(&self, frame: &mut Frame) {
        let rows = (self.status.jobs.len().max(1) as u16 + 1).min(frame.area().height / 2);
        let heights = [1, 1, 1, rows].map(Constraint::Length);
        let rest = [Constraint::Fill(1), Constraint::Length(1)];
        let [title, gauge, totals, jobs, graphs, keys] =
            Layout::vertical(heights.into_iter().chain(rest)).areas(frame.area());
        frame.render_widget(Line::from(headline(&self.status)).bold(), title);
        self.draw_gauge(frame, gauge);
        frame.render_widget(self.totals(), totals);
        self.draw_jobs(frame, jobs);
        let [left, right] = Layout::horizontal([Constraint::Fill(1); 2]).areas(graphs);
        let cap = self.status.frames as f64;
        self.draw_graph(frame, left, " frames held ", cap, |reading| reading.held);
        self.draw_graph(frame, right, " faults per second ", 10.0, |reading| reading.fault_rate);
        frame.render_widget(Line::from("q quit   ↑ ↓ scroll").dim(), keys);
    }

    fn fault_rate(&self, id: Option<u64>) -> String {
        let latest = self.history.back().and_then(|look| look.1.iter().find(|r| r.id == id));
        grouped(latest.map_or(0.0, |reading| reading.fault_rate).round() as u64)
    }

    fn style(&self, id: Option<u64>) -> Style {
        match id.filter(|_| self.has_color) {
            Some(id) => Style::new().fg(COLORS[id as usize % COLORS.len()]),
            None => Style::new(),
        }
    }

    fn draw_gauge(&self, frame: &mut Frame, area: Rect) {
        let (held, cap) = (self.status.sharing.held.unwrap_or(0), self.status.frames);
        let gauge = Gauge::default()
            .ratio((held as f64 / cap.max(1) as f64).min(1.0))
            .label(format!(" {} of {} frames held ", grouped(held), grouped(cap)));
        frame.render_widget(gauge, area);
    }

    fn totals(&self) -> Line<'static> {
        let sharing = &self.status.sharing;
        let mut line = Line::from(format!(
            "{} faults, {} a second; demand {} frames",
            grouped(self.status.faults),
            self.fault_rate(None),
            grouped(sharing.demand.unwrap_or(0)),
        ));
        if sharing.thrashing == Some(true) {
            line.extend(["  ".into(), " THRASHING ".bold().reversed()]);
        }
        line
    }

    fn draw_jobs(&self, frame: &mut Frame, area: Rect) {
        const COLUMNS: [(&str, u16); 9] = [
            ("job", 4),
            ("state", 9),
            ("prio", 4),
            ("share", 7),
            ("held", 7),
            ("faults", 10),
            ("faults/s", 8),
            ("susp", 4),
            ("time", 8),
        ];
        let row = |numbers: [String; 9], command: String| {
            let numbers = numbers.map(|text| Cell::from(Line::from(text).right_aligned()));
            Row::new(numbers.into_iter().chain([Cell::from(command)]))
        };
        let of_job = |job: &JobEntry| {
            let numbers = [
                job.sharing.id.unwrap_or(0).to_string(),
                state_of(job).into(),
                job.sharing.priority.unwrap_or(1).to_string(),
                grouped(job.frames),
                grouped(job.sharing.held.unwrap_or(0)),
                grouped(job.faults),
                self.fault_rate(job.sharing.id),
                grouped(job.suspensions),
                duration(job.sharing.time.unwrap_or(0.0)),
            ];
            row(numbers, printable(&super::tables::shortened(&job.name)))
                .style(self.style(job.sharing.id))
        };
        let widths = COLUMNS.iter().map(|column| Constraint::Length(column.1));
        let rows = self.status.jobs.iter().skip(self.first_row).map(of_job);
        let header = row(COLUMNS.map(|column| column.0.into()), "command".into()).reversed();
        let table = Table::new(rows, widths.chain([Constraint::Fill(1)])).header(header);
        frame.render_widget(table, area);
    }

    /// A line for the pool, and one for each job in its colour. The scale reaches at least `top`.
    fn draw_graph(
        &self,
        frame: &mut Frame,
        area: Rect,
        title: &str,
        top: f64,
        value: fn(&Reading) -> f64,
    ) {
        let now = self.status.seconds;
        let points_of = |id: Option<u64>| -> Vec<(f64, f64)> {
            let point = |(time, readings): &(f64, Vec<Reading>)| {
                Some((time - now, value(readings.iter().find(|reading| reading.id == id)?)))
            };
            self.history.iter().filter_map(point).collect()
        };
        let shown = self.status.jobs.iter().skip(self.first_row).take(2 * COLORS.len());
        let ids = std::iter::once(None).chain(shown.map(|job| job.sharing.id));
        let lines: Vec<_> = ids.map(|id| (id, points_of(id))).collect();
        let top = lines[0].1.iter().map(|point| point.1).fold(top, f64::max).ceil();
        let span = lines[0].1.first().map_or(0.0, |point| -point.0).max(10.0).ceil();
        let datasets = lines.iter().map(|(id, points)| {
            let line = Dataset::default().marker(Marker::Braille).graph_type(GraphType::Line);
            line.style(self.style(*id)).data(points)
        });
        let times = [format!("-{span} s"), "now".into()];
        let heights = [0.0, top / 2.0, top].map(|height| grouped(height as u64));
        let chart = Chart::new(datasets.collect())
            .block(Block::bordered().title(title))
            .x_axis(Axis::default().bounds([-span, 0.0]).labels(times))
            .y_axis(Axis::default().bounds([0.0, top]).labels(heights));
        frame.render_widget(chart, area);
    }
}
