//! Files as people have them.

use std::path::PathBuf;

use serde_json::json;

use super::*;

#[test]
fn the_summary_says_how_the_file_was_read() {
    let trace = "l 0x1a000\ns 0x1a004\nl 0x2b000\n";
    let line = "standard input: 3 references, 2 pages, 1 write, read as course";
    assert!(text("sim -k 1", &[], trace).starts_with(&format!("{line}\n")));
    assert!(text("sim -k 1 --allocation equal", &[], trace).starts_with(&format!("{line}\n")));
    let warm = text("sim -k 1 --warmup 1", &[], trace);
    assert!(warm.starts_with(&format!("{line}; counts cover the last 2 references\n")));
    let read_as = json!({"format": "course", "references": 3, "writes": 1, "pages": 2});
    assert_eq!(column(&sim("-k 1", &[], trace), "read_as"), json!([read_as]));
}

#[test]
fn the_flags_for_columns_give_what_a_named_format_gives() {
    let rows = "1,a,0,Write,4096,8192,9\n2,a,1,Read,4096,1,9\n3,b,0,Read,4096,1,9\n";
    for flags in ["", "--trace-format MSR", "--column 5 --size-column 6 --space-column 2,3"] {
        let found = &sim(&format!("-k 1 {flags}"), &[], rows)["results"][0];
        assert_eq!(["faults", "pages", "writebacks"].map(|it| &found[it]), [4, 4, 2], "{flags}");
    }
    let found = sim("-k 1 --size-column n --block-size 1K", &[], "lba,n\n3,2048\n");
    assert_eq!(column(&found, "faults"), json!([2]));
}

#[test]
fn sizes_in_sectors_and_writes_marked_with_1_take_their_flags() {
    let rows = "50,8,16,1,3\n51,8,8,0,4\n52,16,8,0,3\n";
    let flags = "-k 1 --column 2 --block-size 512 --size-column 3";
    let refused = upager(&format!("sim {flags} --write-column 4"), &[], rows);
    assert_eq!((refused.status.code(), &refused.stdout[..]), (Some(1), &b""[..]));
    assert!(String::from_utf8_lossy(&refused.stderr).contains("--size-unit 512"));
    for (more, expected) in [
        ("--write-column 4 --space-column 5", [4, 3, 2]),
        ("--write-column None --space-column none", [4, 2, 0]),
    ] {
        let found = &sim(&format!("{flags} --size-unit 512 {more}"), &[], rows)["results"][0];
        assert_eq!(["references", "pages", "writebacks"].map(|it| &found[it]), expected, "{more}");
    }
    assert_eq!(upager("sim -k 1 --size-unit 512", &[], rows).status.code(), Some(2));
}

#[test]
fn samples_with_a_period_above_1_make_every_result_inexact() {
    for command in ["sim -k 1", "sim -k 1 -p min", "sim -k 1 --allocation equal", "curve"] {
        for period in [1, 50] {
            let samples =
                format!("app 7 1.5: 1 page-faults: 5000\napp 7 1.6: {period} page-faults: 6000\n");
            let found = text(&format!("{command} --json -"), &[], &samples);
            assert_eq!(found.contains("period above 1"), period > 1, "{command}");
            assert_eq!(found.contains("\"exact\": false"), period > 1, "{command}");
        }
    }
}

/// The folder that UPAGER_INPUTS names has files and `table`: file, flags, outcome, and the
/// references, faults and write-backs under `lru` at 2 frames. An outcome is `count`, `refusal`, or
/// either of them. No other count passes, even with a warning.
fn assert_outcomes(table: &str) {
    let Some(folder) = std::env::var_os("UPAGER_INPUTS").map(PathBuf::from) else {
        return support::skip("UPAGER_INPUTS names no folder of other tools' files");
    };
    let mut table = csv::Reader::from_path(folder.join(table)).unwrap();
    let rows: Vec<_> = table.records().map(Result::unwrap).collect();
    assert!(!rows.is_empty());
    for row in rows {
        let flags = format!("sim -k 2 -p lru --json - {}", &row[1]);
        let output = upager(&flags, &[folder.join(&row[0]).to_str().unwrap()], "");
        let found: Value = serde_json::from_slice(&output.stdout).unwrap_or_default();
        let counts =
            ["references", "faults", "writebacks"].map(|it| found["results"][0][it].to_string());
        let told = String::from_utf8_lossy(&output.stderr);
        let is_counted =
            output.status.success() && told.is_empty() && row.iter().skip(3).eq(&counts);
        let names_a_flag = told.contains(" --") || told.contains(" -F ");
        let is_refused =
            output.status.code() == Some(1) && output.stdout.is_empty() && names_a_flag;
        let is_right = match &row[2] {
            "count" => is_counted,
            "refusal" => is_refused,
            _ => is_counted || is_refused,
        };
        assert!(is_right, "{row:?}: {counts:?} {told}");
    }
}

#[test]
fn files_of_other_tools_give_their_counts() {
    assert_outcomes("expected.csv");
}

#[test]
fn files_that_are_easy_to_misread_give_their_counts_or_are_refused() {
    assert_outcomes("strict.csv");
}
