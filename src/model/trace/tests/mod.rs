mod ambiguity;
mod binary;
mod formats;
mod limits;
mod robustness;
mod round_trip;
mod saved;
mod tables;
mod typed;

use super::{Format, Options, Source, Trace, TraceError};
use crate::model::page::Access;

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

/// The options of flags such as `--column 2 --size-column none`. Sizes are plain numbers.
fn flags(line: &str) -> Options {
    let mut options = Options::default();
    for pair in Vec::from_iter(line.split_whitespace()).chunks(2) {
        let [flag, value] = *pair else { panic!("{line} lacks a value") };
        match flag {
            "--trace-format" => options.format = clap::ValueEnum::from_str(value, false).ok(),
            "--page-size" => options.page_size = value.replace("4K", "4096").parse().ok(),
            "--column" => options.column = Some(value.into()),
            "--size-column" => options.size_column = value.into(),
            "--size-unit" => options.size_unit = value.parse().ok(),
            "--block-size" => options.block_size = value.parse().ok(),
            "--write-column" => options.write_column = value.into(),
            "--space-column" => {
                options.space_columns = Vec::from_iter(value.split(',').map(String::from)).into();
            }
            _ => panic!("{flag} is no flag"),
        }
    }
    options
}

fn named(format: Format) -> Options {
    Options { format: Some(format), ..Options::default() }
}
