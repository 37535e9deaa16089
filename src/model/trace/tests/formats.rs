use super::*;

#[test]
fn addresses_fall_into_pages() {
    assert_reads(&[
        ("ffffffffff600000 R", "0xffffffffff600"),
        ("00412000 R\n00412fff W\n", "0x412 0x412:w"),
        ("31335000 R\n12345678 W", "0x31335 0x12345:w"),
        ("W 0x1000\nr 0x2abc", "0x1:w 0x2"),
        ("address,op\n0041f7a0,R\n13f5e2c0,W", "0x41f 0x13f5e:w"),
        ("My trace\n\n0041f7a0 R\n13f5e2c0 W", "0x41f 0x13f5e:w"),
        ("2 408ed4\n0 10019d94\n1 10019d88", "0x408 0x10019 0x10019:w"),
        ("0x400557: R 0x7fffc7177828\n0x400554: W (nil)\n#eof", "0x7fffc7177 0x0:w"),
        (
            "==7== Lackey\n==7== \nI  0401affe,3\n M 1fff000fb4,8\n==7== done",
            "0x401a 0x401b 0x1fff000:w",
        ),
        ("110 3 0 0\n7 1 0 1\n", "110 111 112 7"),
    ]);
}

#[test]
fn a_wrapped_string_is_no_other_format() {
    assert_reads(&[
        ("0 1\n1 2", "0 1 1 2"),
        ("1 2 3 4\n1 2 5 1\n2 3 4", "1 2 3 4 1 2 5 1 2 3 4"),
        ("1 2 3 4\n2 3 1 5", "1 2 3 4 2 3 1 5"),
        ("I 1 2", "I 1 2"),
    ]);
}

#[test]
fn the_page_size_and_the_format_can_be_given() {
    let with = |format, page_size| Options { format, page_size, ..Options::default() };
    assert_eq!(read_with("00412000 R", with(None, Some(1 << 20))), "0x4");
    assert_eq!(read_with("100 432 101 612", with(None, Some(100))), "1 4 1 6");
    assert_eq!(read_with("1000 R\n2000", with(Some(Format::Hex), None)), "0x1 0x2");
    assert_eq!(read_with("1000 R\n2000 W", with(Some(Format::Ids), None)), "1000 2000:w");
}

#[test]
fn a_bad_line_of_any_format_is_named() {
    assert_refused(&[
        ("0041f7a0 R\n13f5e2c0 W\n05e789", 3, "truncated"),
        ("0041f7a0 X\n13f5e2c0 W\n05e78900 R", 1, "R or W"),
        ("0041f7a0 R\n1ffffffffff600000 R", 2, "64 bits"),
        ("2 408ed4\n4 0\n0 10019d94", 2, "Dinero label"),
        ("0x400557: R 0x7fff0\n0x400554: W", 2, "Pin"),
        ("I  0401ab70,3\nhello\nI  0401ab73,5", 2, "lackey"),
        ("I  ffffffffffffffff,3", 1, "past the last address"),
        ("1 1 0 0\n1 1000000000000 0 1", 2, "at most 65536 pages"),
        ("1 1 0 0\n2 1 0 1\n3 1 0 2\n4 1", 4, "ARC"),
    ]);
}

#[test]
fn a_third_field_of_a_course_trace_is_no_size_but_may_be_a_process() {
    assert_reads(&[
        ("l 0x1fff 9\ns 0x1fff 1", "0x1 0x1:w"),
        ("L 0x1fff 0\nS 0x1fff 9", "0x1 0x1:w"),
    ]);
    assert!(read_with("l 0x1fff 0\nl 0x1fff", flags("--space-column 3")).contains("line 2"));
    assert_reads(&[("L 0x1fff 9\nS 0x1fff 1", "0x1 0x2 0x1:w")]);
}

#[test]
fn a_close_call_names_the_flag_that_settles_it() {
    assert_refused(&[
        ("i 40a100 4\nm 7fdff0 8", 1, "--trace-format dinero or course"),
        ("W 0x40a100 0xbeef00\nR 0x40a100 0xbeef00", 1, "--trace-format dinero"),
        ("l 4000\ns 5000", 1, "--trace-format course"),
        ("l 10\ns 20\nl 30", 1, "--trace-format course"),
        ("1 w 3a10c4 8\n2 r 3a10c8 8", 1, "--trace-format course"),
        ("0,0x40a010,R\n1,0x40a010,W", 1, "--column N"),
        ("1000,read,7\n1001,write,7", 1, "--trace-format dramsim"),
        ("1700000000,8,100,r,5\n1700000001,8,100,w,5", 1, "--trace-format spc"),
    ]);
    assert_eq!(read_with("i 40a100 4\nm 7fdff0 8", named(Format::Dinero)), "0x40a 0x7fd");
    assert_eq!(read_with("i 40a100 4\nm 7fdff0 8", named(Format::Course)), "0x40a 0x7fd:w");
}

#[test]
fn dinero_and_lackey_are_read_in_all_their_forms() {
    assert_reads(&[("2 408ed4 17 18\n1 9ffff\n0 a000 a b", "0x408 0x9f:w 0xa")]);
    assert_refused(&[("r 408ed4 4\nw 9ffff 1\nc 0 0", 3, "Dinero label")]);
    let small_pages = Options { page_size: Some(16), ..Options::default() };
    assert_eq!(read_with(" L 1e,4\n S 7,1", small_pages), "0x1 0x2 0x0:w");
}

#[test]
fn a_request_may_be_saved_with_points_but_not_damaged() {
    assert_reads(&[
        ("1.0,web,0.0,Write,4096.0,4097.0,9.0", "web:0.0:1:w web:0.0:2:w"),
        ("1,28E+17;web;0;Read;4096;1;9", "web:0:1"),
        ("3.0,8.0,512.0,w,0.5", "3.0:1:w"),
    ]);
    assert_refused(&[("n/a,web,0,Read,0,1,9\n2,web,0,Read,0,1,9\n3,web,0,Read,0,1,9", 1, "MSR")]);
}

#[test]
fn perf_is_read_whatever_fields_it_prints() {
    assert_reads(&[
        ("a b 7 [001] 1.5: 9 minor-faults:u: 7f01000", "0x7f01"),
        ("a 7/8 1.5: page-faults: 7f01000\na 7/9 1.5: page-faults: 7f01000", "7:0x7f01 7:0x7f01"),
        ("a 7/8 [0] 1.5: 3 cpu/mem-stores/P: 5000 401a2b f (/x)\n\t401c00 main (/x)", "7:0x5:w"),
        ("1/2 x 7 1.5: page-faults: 5000 v (/x) 401a2b f(int, char) (/x)", "0x5"),
    ]);
    for text in ["a 7 1.5: 1 page-faults: 401a2b add (/x)", "a 7 1.5: 1 page-faults:\n\t4a f (/x)"]
    {
        assert_refused(&[(text, 1, "-F +addr")]);
        assert!(read_with(text, named(Format::Perf)).contains("-F +addr"));
    }
    assert_refused(&[("a 7 1.5: page-faults: 5000\na 7 1.6: cycles: 401a2b f (/x)", 2, "sample")]);
}

#[test]
fn drmemtrace_is_read_in_each_version() {
    for start in ["9: T880", "9 4: 880", "9 4: W0.T880"] {
        let text =
            format!("{start} <marker: version 3>\n{start} write 8 byte(s) @ 0x1ffc by PC 0x9000");
        assert_reads(&[(&text, "0x1:w 0x2:w")]);
    }
}

#[test]
fn each_workload_of_drmemtrace_has_its_own_pages() {
    let line = |thread| format!("9 4: {thread} read 8 byte(s) @ 0x5000\n");
    let text = ["W0.T7", "W1.T8", "W0.T9", "W1.T7", "W2.T7"].map(line).concat();
    assert_reads(&[(&text, "0x5 W1:0x5 0x5 W1:0x5 W2:0x5")]);
    assert_eq!(read_with(text, flags("--space-column none")), "0x5 0x5 0x5 0x5 0x5");
}

#[test]
fn the_spaces_and_sizes_of_a_format_can_be_ignored() {
    let text = "1,web,0,Read,4096,8192,9\n2,web,1,Write,4096,0,9";
    assert_eq!(read_with(text, flags("--space-column none")), "1 2");
    assert_eq!(read_with(text, flags("--size-column none")), "web:0:1 web:1:1:w");
}

#[test]
fn a_period_above_1_marks_the_trace_as_sampled() {
    let is_sampled = |fields| {
        load(format!("{fields} page-faults: 5000"), Options::default()).unwrap().about.is_sampled
    };
    assert_eq!(["a 7 1.5: 20", "a 7/8 [001] 20", "a 7/8 20"].map(is_sampled), [true; 3]);
    assert_eq!(["a 7 1.5: 1", "a 7 1.5:", "a 20"].map(is_sampled), [false; 3]);
}
