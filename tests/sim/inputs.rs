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

/// The folder that UPAGER_INPUTS names has files and `expected.csv`: file, flags, outcome, and the
/// references, faults and write-backs under `lru` at 2 frames. The outcome `count-or-message` takes
/// one warning or refusal in their place.
#[test]
fn files_of_other_tools_give_their_counts_or_a_message() {
    let Some(folder) = std::env::var_os("UPAGER_INPUTS").map(PathBuf::from) else {
        return support::skip("UPAGER_INPUTS names no folder of other tools' files");
    };
    let mut table = csv::Reader::from_path(folder.join("expected.csv")).unwrap();
    let rows: Vec<_> = table.records().map(Result::unwrap).collect();
    assert!(!rows.is_empty());
    for row in rows {
        let flags = format!("sim -k 2 -p lru --json - {}", &row[1]);
        let output = upager(&flags, &[folder.join(&row[0]).to_str().unwrap()], "");
        let found: Value = serde_json::from_slice(&output.stdout).unwrap_or_default();
        let counts =
            ["references", "faults", "writebacks"].map(|it| found["results"][0][it].to_string());
        let told = String::from_utf8_lossy(&output.stderr);
        let has_message = told.lines().count() == 1 && matches!(output.status.code(), Some(0 | 1));
        let is_right = row.iter().skip(3).eq(&counts) || &row[2] != "count" && has_message;
        assert!(is_right, "{row:?}: {counts:?} {told}");
    }
}
