mod binary;
mod formats;
mod limits;
mod robustness;
mod round_trip;
mod saved;
mod tables;
mod typed;

use super::{Format, Options, Source, Trace, TraceError};
use crate::page::Access;

fn load(bytes: impl AsRef<[u8]>, options: Options) -> Result<Trace, TraceError> {
    Source::typed(bytes, options).load()
}

/// The references as they would be typed, or the error.
fn read_with(bytes: impl AsRef<[u8]>, options: Options) -> String {
    let words = |trace: Trace| {
        let words = trace.labelled().map(|(touch, _, label)| {
            trace.name_of(label) + if touch.access() == Access::Write { ":w" } else { "" }
        });
        words.collect::<Vec<_>>().join(" ")
    };
    load(bytes, options).map_or_else(|error| error.to_string(), words)
}

fn read(bytes: impl AsRef<[u8]>) -> String {
    read_with(bytes, Options::default())
}

/// Checks many cases, and tells of all that fail.
#[track_caller]
fn assert_reads(cases: &[(&str, &str)]) {
    let found = cases.iter().map(|&(text, expected)| (text, expected, read(text)));
    let wrong: Vec<_> = found.filter(|(_, expected, found)| expected != found).collect();
    assert!(wrong.is_empty(), "{wrong:#?}");
}

/// Each case has its text, its line and a part of its cause.
#[track_caller]
fn assert_refused(cases: &[(&str, u64, &str)]) {
    let found = cases.iter().map(|&(text, line, cause)| (text, line, cause, read(text)));
    let wrong = found.filter(|(_, line, cause, found)| {
        !found.starts_with(&format!("typed string, line {line}: ")) || !found.contains(cause)
    });
    let wrong: Vec<_> = wrong.collect();
    assert!(wrong.is_empty(), "{wrong:#?}");
}

/// Each text is read with one warning, of which a part is given.
#[track_caller]
fn assert_warned(cases: &[(&str, &str)]) {
    let told = |text| load(text, Options::default()).map(|trace| trace.about.warnings);
    let found = cases.iter().map(|&(text, warning)| (text, warning, told(text)));
    let wrong = found.filter(
        |(_, warning, found)| !matches!(found.as_deref(), Ok([only]) if only.contains(warning)),
    );
    let wrong: Vec<_> = wrong.collect();
    assert!(wrong.is_empty(), "{wrong:#?}");
}

fn named(format: Format) -> Options {
    Options { format: Some(format), ..Options::default() }
}
