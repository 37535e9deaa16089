//! The results, as a Markdown table.

use crate::cases::{Case, Compare};

pub fn print_head() {
    println!("| Case | Cost | Baseline | Against it | Range | Target |");
    println!("|---|--:|--:|--:|--:|---|");
}

/// The least, the median and the greatest.
fn spread(values: impl Iterator<Item = f64>) -> [f64; 3] {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    let last = values.len() - 1;
    [values[0], f64::midpoint(values[last / 2], values[last.div_ceil(2)]), values[last]]
}

/// Gives whether the case ran and met its target, if it has one.
pub fn print_row(case: &Case, rounds: anyhow::Result<Vec<[f64; 2]>>) -> bool {
    let Case { name, unit, .. } = case;
    let rounds = match rounds {
        Ok(rounds) => rounds,
        Err(error) => {
            println!("| {name} | | | | | FAILED: {} |", format!("{error:#}").replace('\n', " "));
            return false;
        }
    };
    let [subject, baseline] = [0, 1].map(|side| spread(rounds.iter().map(|round| round[side]))[1]);
    let (compare, sign): (fn(&[f64; 2]) -> f64, _) = match case.compare {
        Compare::Ratio => (|[subject, baseline]| subject / baseline, "×"),
        Compare::Difference => (|[subject, baseline]| subject - baseline, *unit),
    };
    let [least, median, greatest] = spread(rounds.iter().map(compare));
    let is_met = case.target.is_none_or(|target| median <= target);
    let verdict = if is_met { "met" } else { "MISSED" };
    let target = case.target.map_or(String::new(), |target| format!("{target} {sign}: {verdict}"));
    println!(
        "| {name} | {subject:.2} {unit} | {baseline:.2} {unit} | {median:.2} {sign} \
         | {least:.2} to {greatest:.2} | {target} |"
    );
    is_met
}
