//! From an exercise to its solution and its exam sheet.

use serde_json::json;

use super::support::{installed, scratch};
use super::*;

const HOSTILE: &str = r"a_b 50% x&y$ a#b ~x^ a\b a--b café 中 *a*";

#[test]
fn preloaded_pages_are_resident_in_their_order_and_not_counted() {
    let found = sim("-k 3 -p fifo,lru,min --preload", &["1:w 2 3"], "1 4 1 2");
    assert_eq!(column(&found, "faults"), json!([3, 2, 1]));
    assert_eq!(column(&found, "writebacks"), json!([1, 0, 0]));
    assert_eq!(column(&found, "references"), json!([4, 4, 4]));
    assert_eq!(found["results"][0]["read_as"]["writes"], 0);
    let streamed = sim("-k 3 -p lru --warmup 1 --preload", &["a b"], "c a d b");
    assert_eq!(
        [column(&streamed, "faults"), column(&streamed, "references")],
        [json!([2]), json!([3])]
    );
    let of_addresses = sim("-k 2 --page-size 100 --preload", &["4"], "432 101");
    assert_eq!(column(&of_addresses, "faults"), json!([1]));
}

#[test]
fn the_table_stands_alone_with_time_and_the_start() {
    let table = |more| text("sim -k 2 -p lru --preload x --steps-format", more, "a_b x:w y");
    let solution = "\
| time      | 0   | 1    | 2    | 3    |
| --------- | :-: | :--: | :--: | :--: |
| reference |     | a\\_b | x:w  | y    |
| frame 0   | x   | x    | x\\*  | x\\*  |
| frame 1   | -   | a\\_b | a\\_b | y    |
| fault     |     | F    |      | F    |
| victim    |     |      |      | a\\_b |
";
    assert_eq!(table(&["markdown"]), solution);
    let sheet = "\
lru, 2 frames    * dirty
time        0  1    2    3
reference      a_b  x:w  y
frame 0     x  ___  ___  ___
frame 1     -  ___  ___  ___
fault          ___  ___  ___
victim         ___  ___  ___
write-back     ___  ___  ___
";
    assert_eq!(table(&["text", "--blank"]), sheet);
}

#[test]
fn a_blank_sheet_is_the_same_whatever_the_answers_are() {
    for format in ["markdown", "latex", "svg"] {
        let sheet = |policy, more: &[&str]| {
            let flags = format!("sim -k 2 -p {policy} --steps-format {format}");
            text(&flags, more, "1:w 2 1 3").replace(policy, "")
        };
        assert_ne!(sheet("fifo", &[]), sheet("lru", &[]));
        assert_eq!(sheet("fifo", &["--blank"]), sheet("lru", &["--blank"]));
    }
}

#[test]
fn an_address_is_shown_as_page_and_offset() {
    let table = "address  100  432:w\npage     1    4\noffset   0    32\nframe 0  1    4*\n";
    assert!(text("sim -k 1 -p lru --page-size 100 --steps", &[], "0100 0432:w").contains(table));
    let steps = &sim("-k 1 --steps --preload 7", &[], " L 1ffe,4")["results"][0]["steps"];
    let split = |at: usize| ["address", "page", "offset"].map(|it| steps[at][it].clone());
    assert_eq!([split(0), split(1)], [["0x1ffe", "0x1", "0xffe"], ["0x2000", "0x2", "0x0"]]);
}

#[test]
fn the_effective_access_time_weighs_hits_and_faults() {
    let string = "1 1 1 1 1 1 1 1 1 2";
    for cost in ["8ms", "80000"] {
        let flags = format!("-k 1 --access-time 100ns --fault-cost {cost}");
        for more in [&[][..], &["--allocation", "equal"]] {
            let found = &sim(&flags, more, string)["results"][0]["effective_access_seconds"];
            assert!((found.as_f64().unwrap() - (0.8 * 100e-9 + 0.2 * 8e-3)).abs() < 1e-15);
        }
        assert!(text(&format!("sim {flags}"), &[], string).contains("1,600,080.0 ns"));
    }
}

#[test]
fn an_exercise_that_cannot_be_is_refused() {
    let cases = [
        ("-k 2,3 --preload 1,2,3", "needs 3 frames"),
        ("-k 10% --preload 1,2,3", "needs 3 frames"),
        ("-k 3 --preload 1,2,01", "comes twice"),
        ("-k 3 --preload 1 --allocation equal", "cannot be used with"),
        ("-k 3 --access-time 100ns", "needs --fault-cost"),
        ("-k 3 --fault-cost 8ms", "needs --access-time"),
        ("-k 3 --access-time 100 --fault-cost 8ms", "with its unit"),
    ];
    for (flags, cause) in cases {
        let output = upager(&format!("sim {flags}"), &[], A);
        let told = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(2) && told.contains(cause), "{flags}: {told}");
    }
}

#[test]
fn the_latex_compiles_and_keeps_the_names_of_pages() {
    if !installed(&["pdflatex", "pdftotext"]) {
        return;
    }
    let folder = scratch();
    let table = |more: &[&str], string| text("sim -k 3 --steps-format latex", more, string);
    let tables = [
        table(&["-p", "fifo,clock"], HOSTILE),
        table(&["--blank"], HOSTILE),
        table(&[], "t,key\n1,\"{<|\"\"`'>}x\"\n2,[x]"),
        table(&["-p", "lru"], &A.repeat(3)),
    ];
    let document = format!(
        "\\documentclass{{article}}\\begin{{document}}\n{}\\end{{document}}",
        tables.concat()
    );
    std::fs::write(folder.path().join("exam.tex"), document).unwrap();
    let run = |program, words: &[&str]| {
        let output = Command::new(program).args(words).current_dir(&folder).output().unwrap();
        let said = String::from_utf8_lossy(&output.stdout).into_owned();
        assert!(output.status.success(), "{said}");
        said
    };
    let log = run("pdflatex", &["-interaction=nonstopmode", "-no-shell-escape", "exam.tex"]);
    assert!(!log.contains("Overfull"), "{log}");
    let printed = run("pdftotext", &["exam.pdf", "-"]);
    for name in ["50%", "x&y", "a#b", "a\\b", "a--b", "[U+4E2D]", "[x]"] {
        assert!(printed.contains(name), "{name}: {printed}");
    }
}

fn reasons(flags: &str, more: &[&str], string: &str) -> Vec<String> {
    let found = sim(&format!("--explain {flags}"), more, string);
    let steps = found["results"][0]["steps"].as_array().unwrap().iter();
    steps
        .filter(|step| step["victims"] != json!([]))
        .map(|it| it["reason"].as_str().unwrap().into())
        .collect()
}

#[test]
fn a_reason_has_the_facts_that_decided() {
    for (policy, first) in [
        ("fifo", "Page a goes because it was loaded first, at time 1."),
        ("lifo", "Page c goes because it was loaded last, at time 3."),
        ("lru", "Page b goes because its last use, at time 2, is the oldest."),
        ("mru", "Page a goes because its last use, at time 4, is the newest."),
        ("mfu", "Page a goes because its count of references, 2, is the highest."),
        ("min", "Page c goes because its next use, at time 8, is the farthest."),
        (
            "lfu",
            "Page b goes because its count of references, 1, is the lowest; of the pages that tie, it was used longest ago.",
        ),
        (
            "clock",
            "Page a goes because every reference bit was set, so the hand cleared them all and came back to it.",
        ),
    ] {
        assert_eq!(reasons("-k 3 -p", &[policy], "a b c a d b a c")[0], first);
    }
    assert_eq!(
        reasons("-k 3 -p clock", &[], "a b c a d b a c")[1],
        "Page c goes because the hand gave 1 page a second chance, and then found this one's reference bit clear."
    );
}

#[test]
fn times_in_cells_and_reasons_do_not_count_the_preloaded_pages() {
    let flags = "-k 2 --preload a,b -p";
    assert_eq!(
        reasons(flags, &["min"], "c a b")[0],
        "Page b goes because its next use, at time 3, is the farthest."
    );
    assert_eq!(
        reasons(flags, &["lru"], "c")[0],
        "Page a goes because its last use, before the start, is the oldest."
    );
    let bits = |policy, string, step: usize| {
        sim(&format!("--steps {flags}"), &[policy], string)["results"][0]["steps"][step]["bits"][0]
            .clone()
    };
    assert_eq!(bits("min", "c a b", 0), "2");
    assert_eq!(bits("lru-k", "a a", 1), "1");
    assert_eq!(bits("wsclock", "c", 0), "1@1");
}

#[test]
fn reasons_follow_the_table_in_each_format_but_not_on_the_exam_sheet() {
    for format in ["text", "markdown", "latex", "svg"] {
        let table =
            |flags| text(&format!("sim -k 1 -p fifo {flags} --steps-format"), &[format], "a b");
        assert!(
            table("--explain").contains("Time 1, fault on a. A frame is free, so no page goes.")
        );
        assert!(table("--explain").contains("Time 2, fault on b. Page a goes because"));
        assert!(!table("").contains("Time") && table("--explain --blank") == table("--blank"));
    }
    assert!(!text("sim -k 1 --steps --json -", &[], "a b").contains("reason"));
}
