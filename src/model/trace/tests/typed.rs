use super::*;
use crate::model::trace::{MAX_LINE, graph};

#[test]
fn strings_as_people_type_them_read_alike() {
    let spellings = [
        "7 0 1 2 0",
        "7,0,1,2,0",
        "7, 0, 1, 2, 0.",
        "7;0;1;2;0;",
        "7\t0\t1\t2\t0\n",
        "[7, 0, 1, 2, 0]",
        "{7 0} (1 2) <0>",
        "['7','0','1','2','0']",
        "7 -> 0 -> 1->2→0",
        "7\r\n0\r\n1\r\n2\r\n0\r\n",
        "7\r0\r1\r2\r0",
        "\u{feff}7\n0\n1\n2\n0",
        "\n\n7\n\n0\n \n1 2 0\n\n",
        "# remark\n7 0 # more\n// 9\n1 2 0",
        "page\n7\n0\n1\n2\n0",
        "Exercise 9.8\n7 0 1 2 0",
        "My trace\n--------\n7 0 1\n2 0",
        "Reference string: 7 0 1 2 0",
        "refs = [7, 0, 1, 2, 0]",
        "frames = 3\nrefs = 7 0 1 2 0",
        "k=3\n7 0 1 2 0",
        "7\u{a0}0，1、2\u{200b} ０",
        "7.0\n0.0\n1.0\n2.0\n0.0",
        "007 0 01 2 0x0",
        "7:r 0:R 1 2 0",
        "7\n0\n*\n1\n2\n0",
        "id\n7\n0\n1\n2\n0",
        "Reference string,,,,\n7,0,1,2,0",
        "Page references\n7 0\n1 2 0",
        "Homework 3, part b\n7,0,1,2,0",
        "7 0 1 2 0 -1",
        "7\n0\n1\n2\n0\n-1\n\n# end",
        "refs: 7, 0, 1, 2, 0, -1",
        "Ref\n7\n0\n1\n2\n0",
    ];
    assert_reads(&spellings.map(|text| (text, "7 0 1 2 0")));
}

#[test]
fn words_and_letters_are_pages() {
    assert_reads(&[
        ("A B C a A", "A B C a A"),
        ("a,b,c\nb,c,d\nc,a", "a b c b c d c a"),
        ("1a 1b 1a", "1a 1b 1a"),
        ("1a\n1b\n2\n3\n4", "1a 1b 2 3 4"),
        ("010 8", "10 8"),
        ("page\nA\nB\nA", "A B A"),
        ("Reference string\nA B C A", "A B C A"),
        ("key\napple\npear\napple", "apple pear apple"),
        ("My fruit\napple\npear\napple", "apple pear apple"),
        ("apple\npear\napple", "apple pear apple"),
        ("apple pear fig apple", "apple pear fig apple"),
        ("user:1 /a/b.html user:1:w", "user:1 /a/b.html user:1:w"),
        ("P Q R S W R", "P Q R S W R"),
        ("18446744073709551615 18446744073709551616", "18446744073709551615 18446744073709551616"),
    ]);
}

#[test]
fn writes_are_marked_in_several_ways() {
    let spellings =
        ["1 2:w 3", "1:r,2:W,3:read", "1 R\n2 W\n3 R", "(1,R) (2,W) (3,R)", "R 1\nW 2\nR 3"];
    assert_reads(&spellings.map(|text| (text, "1 2:w 3")));
    assert_reads(&[
        ("A R\nB W\nA R", "A B:w A"),
        ("1a R\n1b W", "1a 1b:w"),
        ("x:w\ny\nz", "x:w y z"),
    ]);
}

#[test]
fn other_encodings_read_alike() {
    let units = || "\u{feff}café 1\r\n𝄞x café".encode_utf16();
    assert_eq!(read(units().flat_map(u16::to_le_bytes).collect::<Vec<_>>()), "café 1 𝄞x café");
    assert_eq!(read(units().flat_map(u16::to_be_bytes).collect::<Vec<_>>()), "café 1 𝄞x café");
    let unmarked = || "café 1\r\ncafè".encode_utf16();
    assert_eq!(read(Vec::from_iter(unmarked().flat_map(u16::to_le_bytes))), "café 1 cafè");
    assert_eq!(read(Vec::from_iter(unmarked().flat_map(u16::to_be_bytes))), "café 1 cafè");
    assert!(read(b"\xff\xfe1\0\n\x002\x003").contains("line 2: it is truncated"));
    assert_eq!(read(b"caf\xe9\ncaf\xe8\ncaf\xe9"), "café cafè café");
}

#[test]
fn what_is_ambiguous_or_malformed_names_its_line_and_cause() {
    assert_refused(&[
        ("1\n2\n-1\n3\n", 3, "is not a page"),
        ("1 2 -1 -1", 1, "is not a page"),
        ("1 2\n1.5", 2, "is not a page"),
        ("1 2 3 ...", 1, "is not a page"),
        ("1\n2\n3\n4\nTotal 4", 5, "stands among numbers"),
        ("page\nNaN\n1\n2\n3\n4", 2, "stands among numbers"),
        ("1\n2\n3\n4\n#N/A\n5", 5, "is not a page"),
        ("page 1, page 2", 1, "stands among numbers"),
        ("1 2 3w 4", 1, "3:w"),
        ("1 2 3:x", 1, "3:w"),
        ("1 R\n2 W\n3 R\n4 R\n5", 5, "lacks the R or W"),
        ("1\n2\u{1b}[0m\n3", 2, "control character"),
        ("12\n1,234\n7\n", 2, "thousands"),
        ("1000 R\n2000 W", 1, "--trace-format hex"),
        ("0 1000\n1 2000", 1, "--trace-format dinero"),
        ("1,get,7\n2,get,8\n3,set,7", 1, "--column"),
    ]);
}

#[test]
fn a_skipped_title_gets_a_warning() {
    let warnings = load("Lecture 5\n1 2 3", Options::default()).unwrap().about.warnings;
    assert_eq!(warnings, ["typed string, line 1: \"Lecture 5\" is taken for a title, and skipped"]);
}

#[test]
fn a_clean_string_draws_no_warning() {
    let large_ids: String = (0..30).map(|at| format!("{}\n", 5_000_000 + at % 5 * 8)).collect();
    let lirs = "1\n2\n*\n".repeat(2);
    let texts = [
        "7 0 1\n# remark\n2",
        "cow jar cow",
        "P1 Q2 R3",
        "3\n4\n5",
        "0 0x1000 0x2000 0x3000",
        "1,1000,2000,3000",
        "R 0x10 W 0x20",
        &large_ids,
        &lirs,
    ];
    for text in texts {
        let about = load(text, Options::default()).unwrap().about;
        assert!(about.warnings.is_empty(), "{text}: {:?}", about.warnings);
        assert_eq!(about.reading().format, if text == lirs { "lirs" } else { "ids" }, "{text}");
    }
}

#[test]
fn a_file_with_no_references_is_an_error() {
    for text in ["", "\n\n", "# remark", "page\n", "time,op,size,lbn\n"] {
        assert!(read(text).contains("holds no references"), "{text}: {}", read(text));
    }
}

#[test]
fn as_words_anything_is_a_page() {
    let words = Options { format: Some(Format::Words), ..Options::default() };
    assert_eq!(read_with("page\n1 3w -1 *", words), "page 1 3w -1 *");
}

#[test]
fn lines_are_counted_across_buffers_and_chunks() {
    for ending in ["\n", "\r\n"] {
        let text = format!("12345{ending}").repeat(100_000);
        assert_eq!(load(&text, Options::default()).unwrap().about.references, 100_000);
        assert!(read(text + "-2").starts_with("typed string, line 100001:"));
    }
    assert_eq!(load("12 ".repeat(100_000), Options::default()).unwrap().about.references, 100_000);
}

#[test]
fn a_line_past_the_limit_is_refused() {
    assert!(read("1 ".repeat(MAX_LINE / 2 + 1)).contains("line 1: it is longer than 16 MiB"));
}

#[test]
fn a_graph_names_pages_as_a_trace_does() {
    let edges = |text| graph::edges(&Source::typed(text, Options::default()));
    let trace = load("1 2 a 1 1 2", Options::default()).unwrap();
    assert_eq!(edges("from,to\r\n1,2\n2 -- a # x\n\na->1").unwrap(), trace.successive_pairs());
    let error = edges("1 2\n3").unwrap_err().in_file("g").to_string();
    assert!(error.starts_with("g, line 2: \"3\" is no edge"), "{error}");
}
