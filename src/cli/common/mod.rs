//! What several commands share.

pub(super) mod approx;
pub(super) mod input;
pub(super) mod live;
pub(super) mod log;
pub(super) mod output;
pub(super) mod pictures;
pub(super) mod pool;
pub(super) mod progress;
pub(super) mod recording;
pub(super) mod results;
pub(super) mod sizes;
pub(super) mod stdin;
pub(super) mod values;
pub(super) mod workers;

/// The seed unless `--seed` gives another, so that runs repeat.
pub(super) const DEFAULT_SEED: u64 = 1;

/// Names the policies, if any, that `all` does not run on `trace` or on a command.
pub(super) fn tell_left_out<'a>(trace: Option<&str>, names: impl Iterator<Item = &'a str>) {
    let names: Vec<&str> = names.collect();
    if !names.is_empty() {
        output::tell(&format!(
            "upager: {}`all` leaves out {}, which would take far longer than the rest; add \
             --policy {} to run them\n",
            trace.map(|name| crate::report::text::printable(name) + ": ").unwrap_or_default(),
            names.join(" and "),
            names.join(",")
        ));
    }
}
