//! Curves and series, drawn with characters.

use crate::model::curve::Curve;
use crate::result::text::{grouped, printable};

pub(super) const COLUMNS: usize = 64;
const ROWS: usize = 13;
const ROWS_PER_LABEL: usize = 3;
const COLUMNS_PER_LABEL: usize = 21;
const MARKS: &str = "*o+x#@%&=ABCDEFGHJKLMNPQRSTUVWXYZ";
/// An axis is logarithmic if its ends are this many times apart.
const WIDE_RANGE: u64 = 30;

struct Axis {
    least: f64,
    most: f64,
    is_logarithmic: bool,
    cells: usize,
}

impl Axis {
    fn over(values: impl Iterator<Item = u64> + Clone, cells: usize) -> Self {
        let least = values.clone().min().unwrap_or(1);
        let most = values.max().unwrap_or(1);
        let is_logarithmic = least > 0 && most / least >= WIDE_RANGE;
        // A cell is never finer than a whole number.
        let cells = cells.min((most - least) as usize + 1);
        Self { least: least as f64, most: most as f64, is_logarithmic, cells }
    }

    fn value(&self, cell: usize) -> u64 {
        let share = cell as f64 / (self.cells - 1).max(1) as f64;
        let value = match self.is_logarithmic {
            true => self.least * (self.most / self.least).powf(share),
            false => self.least + (self.most - self.least) * share,
        };
        value.round() as u64
    }

    fn cell(&self, value: u64) -> usize {
        let share = match self.is_logarithmic {
            true => (value as f64 / self.least).ln() / (self.most / self.least).ln(),
            false => (value as f64 - self.least) / (self.most - self.least).max(1.0),
        };
        (share * (self.cells - 1) as f64).round() as usize
    }

    fn title(&self, unit: &str) -> String {
        format!("{unit}{}", if self.is_logarithmic { " (log scale)" } else { "" })
    }
}

/// Faults against frames. Where curves meet, the first is drawn.
pub(super) fn faults_by_frames(curves: &[&Curve]) -> Option<String> {
    let seen = Vec::from_iter(curves.iter().map(|curve| curve.seen_points()));
    let points = || seen.iter().flatten();
    let across = Axis::over(points().map(|point| point.frames), COLUMNS);
    let up = Axis::over(points().map(|point| point.faults), ROWS);
    if across.cells < 2 {
        return None;
    }
    let stretch = (COLUMNS / across.cells).min(8);
    let width = (across.cells - 1) * stretch + 1;
    let mut grid = vec![vec![' '; width]; up.cells];
    let marked: Vec<_> = curves.iter().zip(MARKS.chars().cycle()).collect();
    for (&(curve, mark), points) in marked.iter().zip(&seen).rev() {
        let mut draw = |column: usize, faults| grid[up.cell(faults)][column * stretch] = mark;
        if !curve.locality.is_complete {
            points.iter().for_each(|point| draw(across.cell(point.frames), point.faults));
            continue;
        }
        for column in 0..across.cells {
            let known = points.partition_point(|point| point.frames <= across.value(column));
            draw(column, points[known - 1].faults);
        }
    }

    let margin = grouped(up.most as u64).len();
    let mut text = format!("{}\n", up.title("faults"));
    for (row, marks) in grid.iter().enumerate().rev() {
        let is_labelled = row % ROWS_PER_LABEL == 0 || up.cells < ROWS;
        let (label, tick) =
            if is_labelled { (grouped(up.value(row)), '┤') } else { ("".into(), '│') };
        let line = format!("{label:>margin$} {tick}{}", String::from_iter(marks));
        text += &format!("{}\n", line.trim_end());
    }
    let (mut rule, mut labels) = (vec!['─'; width], String::new());
    let every = if stretch > 3 { 1 } else { COLUMNS_PER_LABEL / stretch };
    for column in (0..across.cells).step_by(every) {
        if labels.is_empty() || labels.len() < column * stretch {
            rule[column * stretch] = '┬';
            labels = format!("{labels:0$}{1}", column * stretch, grouped(across.value(column)));
        }
    }
    let legend = marked.iter().map(|(curve, mark)| format!("{mark} {}", printable(&curve.policy)));
    text += &format!("{:margin$} └{}\n", "", String::from_iter(rule));
    text += &format!("{:margin$}  {labels}  {}\n", "", across.title("frames"));
    for line in legend.collect::<Vec<_>>().chunks(6) {
        text += &format!("{:margin$}  {}\n", "", line.join("   "));
    }
    Some(text)
}
