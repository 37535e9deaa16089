//! A text with two readings is refused, and each flag that the message names gives one of them.

use super::*;

/// With the flags `given`, `text` is refused. Each reading has the flags to add, and its string.
#[track_caller]
fn assert_asks(text: &str, given: &str, readings: &[(&str, &str)]) {
    let refusal = load(text, flags(given)).map(|trace| trace.about).unwrap_err().to_string();
    for (added, string) in readings {
        assert!(refusal.contains(added), "{added} is not in: {refusal}");
        let options = flags(&format!("{given} {added}"));
        assert_eq!(read_with(text, options.clone()), *string, "{added}");
        assert_eq!(load(text, options).unwrap().about.warnings, [""; 0], "{added}");
    }
}

#[test]
fn a_page_that_may_carry_a_mark() {
    for text in ["4* 5 4 6*", "4 5 4 6 7 8 9 1 2 3 4*", "r4 w5 R4", "x yW x zr", "4 5w 4"] {
        assert_asks(text, "", &[("--trace-format words", text)]);
        assert_refused(&[(text, 1, "`3:w`")]);
    }
    assert_refused(&[("4 5\n6 4*", 2, "\"4*\"")]);
}

#[test]
fn a_word_among_numbers_however_late() {
    assert_asks("1 2 3 4 5 6 7 8 9 1x2", "", &[("--trace-format words", "1 2 3 4 5 6 7 8 9 1x2")]);
    assert_refused(&[(&("7\n".repeat(3000) + "7*"), 3001, "--trace-format words")]);
}

#[test]
fn a_number_above_the_string() {
    assert_asks("2\n4 5 4 6", "", &[("--trace-format ids", "2 4 5 4 6")]);
    assert_asks("7\n4 5 4 6\n4 5 4 -1", "", &[("--trace-format ids", "7 4 5 4 6 4 5 4")]);
    assert_asks("2\n4 15 4", "--page-size 10", &[("--trace-format ids", "0 0 1 0")]);
    assert_refused(&[("2\n4 5 4 6", 1, "put # before it")]);
    assert_reads(&[("# 2\n4 5 4 6", "4 5 4 6")]);
}

#[test]
fn a_title_that_may_hold_the_start_of_the_string() {
    assert_refused(&[
        ("Reference string 7 0 1\n2 0 3 0", 1, "could be a title"),
        ("Lab 2\nReference string: 7 0\n1 2 0", 2, "could be a title"),
    ]);
}

#[test]
fn pages_with_nothing_between_them() {
    assert_asks("ABCABD", "", &[("--trace-format ids", "ABCABD")]);
}

#[test]
fn numbers_that_may_be_addresses() {
    let decimal = "40960 40964 40968 40972 45056 45060 45064 40976";
    let readings = [("--page-size 4K", "10 10 10 10 11 11 11 10"), ("--trace-format ids", decimal)];
    assert_asks(decimal, "", &readings);
    let readings = [("--trace-format hex", "0x10 0x10"), ("--trace-format ids", "65536 65544")];
    assert_asks("0x10000\n0x10008", "", &readings);
    let readings = [("--page-size 4K", "0x10 0x10"), ("--page-size 1", "0x10000 0x10008")];
    assert_asks("5,0x10000\n6,0x10008", "--column 2", &readings);
}

#[test]
fn the_log_of_an_unknown_tool() {
    let readings = [("--trace-format ids", "X 65536 Y 65544")];
    assert_asks("X 0x10000\nY 0x10008", "", &readings);
    let log = "fetch=1 7fff1a34 x\nat 0x7fff5678\nZ 7fff1a38 y z\nat 7fff1a3c";
    assert_refused(&[(log, 1, "--column N --page-size 4K")]);
}

#[test]
fn rows_of_one_width() {
    let text = "1 2 3 4\n1 2 5 1\n2 3 4 5";
    assert_asks(text, "", &[("--trace-format ids", "1 2 3 4 1 2 5 1 2 3 4 5")]);
    assert_refused(&[(text, 1, "--column N")]);
}

#[test]
fn short_addresses_after_letters() {
    let readings = [("--trace-format course", "0x0 0x0:w"), ("--trace-format ids", "l 10 s 20")];
    assert_asks("l 10\ns 20", "", &readings);
}

#[test]
fn a_header_that_may_be_a_title() {
    let text = "Page faults\n2 408ed4\n0 10019d94";
    assert_asks(text, "", &[("--trace-format csv", "2 0")]);
    assert_refused(&[(text, 1, "--trace-format dinero")]);
    assert_eq!(read_with(text, named(Format::Dinero)), "0x408 0x10019");
}

#[test]
fn a_third_field_of_0_and_1() {
    let readings =
        [("--space-column 3", "0:0x1 1:0x1:w 0:0x1"), ("--space-column none", "0x1 0x1:w 0x1")];
    for text in ["l 0x1fff 0\ns 0x1fff 1\nl 0x1000 0", "L 0x1fff 0\nS 0x1fff 1\nL 0x1000 0"] {
        assert_asks(text, "", &readings);
        assert_asks(text, "--trace-format course", &readings);
    }
}

#[test]
fn samples_of_several_threads_with_no_process() {
    for fields in ["{} 1.5: 1", "{} [002] 1.5:", "{} 1", "{}"] {
        let line = |id| format!("my app {} page-faults: 5000\n", fields.replace("{}", id));
        let text = line("70") + &line("71");
        assert_asks(&text, "", &[("--space-column none", "0x5 0x5")]);
        assert_refused(&[(&text, 2, "-F +pid")]);
        assert_reads(&[(&line("70").repeat(2), "0x5 0x5")]);
    }
}

#[test]
fn a_row_that_names_no_process() {
    assert_asks("pid,page\n1,7\n,7\n2,7", "", &[("--space-column none", "7 7 7")]);
}

#[test]
fn requests_with_a_size() {
    let readings =
        [("--size-column size --block-size 512", "1 2 2"), ("--size-column none", "15 16")];
    assert_asks("t,Size,lba\n1,1024,15\n2,512,16", "", &readings);
    let readings = [("--size-column iosize", "1 2"), ("--size-column none", "4096")];
    assert_asks("IO size,offset\n8192,4096", "--column offset", &readings);
}

#[test]
fn sizes_that_may_count_blocks() {
    let readings = [("--size-unit 512", "1 2 4"), ("--size-unit 1", "1 4")];
    assert_asks("5,8,16\n6,32,8", "--column 2 --size-column 3 --block-size 512", &readings);
    let named = "offset,sectors\n4096,16";
    assert!(read(named).contains("--column"));
    assert!(read_with(named, flags("--column offset")).contains("--size-column sectors"));
    assert!(read_with(named, flags("--column 1 --size-column 2")).contains("add --size-unit"));
    assert_eq!(read_with(named, flags("--column 1 --size-column 2 --size-unit 512")), "1 2");
    let late = format!("lba,size\n{}8,8", "8,512\n".repeat(2000));
    assert!(read_with(late, flags("--size-column size --block-size 512")).contains("line 2002"));
}

#[test]
fn a_column_that_may_mark_writes() {
    for (text, given, flag) in [
        ("cmd,key\nget,7\nset,8", "", "--write-column cmd"),
        ("op,key\n0,7\n1,8", "", "--write-column op"),
        ("IOType,key\n0,7\n1,8", "", "--write-column iotype"),
        ("type,key\n0,7\n1,8", "", "--write-column type"),
        ("28672,9,0\n32768,9,1", "--column 1 --size-column 2", "--write-column 3"),
        ("56,0\n64,1", "--column 1 --block-size 512", "--write-column 2"),
    ] {
        assert_asks(text, given, &[(flag, "7 8:w"), ("--write-column none", "7 8")]);
    }
    assert_asks("op,key\nfind,7\nscan,8", "", &[("--write-column none", "7 8")]);
    let late = "1,get,7\n".repeat(2000) + "2,scan,7";
    assert!(read_with(late, flags("--column 3")).contains("line 2001: \"scan\" is neither"));
}

#[test]
fn a_last_line_that_may_be_cut() {
    let text = "R 0041f7a0\nW 0041f7a4\nR 0041f";
    assert_refused(&[(text, 3, "end it with a line break")]);
    assert_reads(&[(&format!("{text}\n"), "0x41f 0x41f:w 0x0")]);
}
