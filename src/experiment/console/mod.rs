//! What the user sees on standard error while an experiment runs: progress and warnings.

#[cfg(target_os = "linux")]
mod interruptible;
#[cfg(target_os = "linux")]
mod progress;

use std::io::Write;

#[cfg(target_os = "linux")]
pub(crate) use interruptible::Interruptible;
#[cfg(target_os = "linux")]
pub(crate) use progress::ProgressLine;

use crate::model::trace::About;
use crate::result::text::printable;

/// Elsewhere work shows no progress, and Ctrl-C ends it.
#[cfg(not(target_os = "linux"))]
pub(crate) struct Interruptible;

#[cfg(not(target_os = "linux"))]
impl Interruptible {
    pub fn run<T>(_: Option<&str>, work: impl FnOnce(&Self) -> T) -> (T, bool) {
        (work(&Self), false)
    }

    pub fn go_on(&self, _: impl FnOnce() -> String) -> bool {
        true
    }
}

/// Writes to standard error. A failure to do so is ignored, since it could not be reported.
pub(crate) fn tell(text: &str) {
    drop(crate::host::stderr().write_all(text.as_bytes()));
}

pub(crate) fn warn(text: &str) {
    tell(&format!("upager: warning: {}\n", printable(text)));
}

/// Says what was skipped or missing in a trace that has been read to its end.
pub(crate) fn tell_warnings(about: &About) {
    about.warnings.iter().for_each(|warning| warn(warning));
}

/// Names the policies, if any, that `all` does not run on `trace` or on a command.
pub(crate) fn tell_left_out<'a>(trace: Option<&str>, names: impl Iterator<Item = &'a str>) {
    let names: Vec<&str> = names.collect();
    if !names.is_empty() {
        tell(&format!(
            "upager: {}`all` leaves out {}, which would take far longer than the rest; add \
             --policy {} to run them\n",
            trace.map(|name| printable(name) + ": ").unwrap_or_default(),
            names.join(" and "),
            names.join(",")
        ));
    }
}
