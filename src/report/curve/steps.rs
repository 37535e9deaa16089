//! The lecture's table of stacks, with the phases and the working sets.

use unicode_width::UnicodeWidthStr;

use crate::model::curve::{Curve, Step};
use crate::result::text::printable;

const LINE: usize = 100;
const MARGIN: usize = 9;

/// A column for each reference: its page, the stack from the top down, and its distance.
pub(super) fn stacks(steps: &[Step]) -> String {
    let depth = |steps: &[Step]| steps.iter().map(|step| step.stack.len()).max().unwrap_or(0);
    if depth(steps) == 0 {
        return "It has no stack; `upager sim --steps` shows its frames at one size.\n".into();
    }
    let widest = steps.iter().map(|step| printable(&step.page).width()).max().unwrap_or(0);
    let width = widest.max(depth(steps).to_string().len()) + 2;
    let mut text = String::new();
    for block in steps.chunks(((LINE - MARGIN) / width).max(1)) {
        let mut row = |title: &str, cell: &dyn Fn(&Step) -> String| {
            let cells = block.iter().map(|step| printable(&cell(step)));
            let padded = cells.map(|cell| " ".repeat(width.saturating_sub(cell.width())) + &cell);
            text += format!("{title:MARGIN$}{}", padded.collect::<String>()).trim_end();
            text.push('\n');
        };
        row("reference", &|step| step.page.clone());
        for level in 0..depth(block) {
            let title = format!("{:6}{:>3}", if level == 0 { "stack" } else { "" }, level + 1);
            row(&title, &|step| step.stack.get(level).cloned().unwrap_or_default());
        }
        row("distance", &|step| {
            step.distance.map_or("∞".into(), |distance| distance.to_string())
        });
        text.push('\n');
    }
    text
}

/// The string cut into k-phases, for each size that the curve lists.
pub(super) fn phases(curve: &Curve) -> String {
    let line = |k: u64| {
        let phases = curve.locality.steps.chunk_by(|_, next| !next.starts_phase_for.contains(&k));
        let pages =
            |phase: &[Step]| phase.iter().map(|step| &*step.page).collect::<Vec<_>>().join(" ");
        let phases: Vec<_> = phases.map(pages).collect();
        format!("{k}-phases: {}\n", printable(&phases.join(" | ")))
    };
    curve.sizes.iter().map(|size| line(size.frames)).collect()
}

/// Each working set that differs from the one before, and the last.
pub(super) fn working_sets(steps: &[Step]) -> String {
    let is_news = |&index: &usize| {
        index == 0
            || index + 1 == steps.len()
            || steps[index].working_set != steps[index - 1].working_set
    };
    let line = |index: usize| {
        format!(
            "  after {:>3}: {{{}}}\n",
            index + 1,
            printable(&steps[index].working_set.join(", "))
        )
    };
    (0..steps.len()).filter(is_news).map(line).collect()
}
