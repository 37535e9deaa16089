use super::*;
use crate::trace::Format;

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
        ("0 1\n1 2\n2 0", "0 1 1 2 2 0"),
        ("1 2 3 4\n1 2 5 1\n2 3 4 5", "1 2 3 4 1 2 5 1 2 3 4 5"),
        ("1 2 3 4\n2 3 1 5", "1 2 3 4 2 3 1 5"),
        ("I 1 2\nL 3 4", "I 1 2 L 3 4"),
    ]);
}

#[test]
fn the_page_size_and_the_format_can_be_given() {
    let with = |format, page_size| Options { format, page_size, column: None };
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
fn tables_read_alike() {
    let spellings = [
        "time,op,lbn\n1,28,1234\n2,2a,7\n",
        "time;op;lbn\r\n1;R;1234\r\n;;\r\n2;W;7",
        "\u{feff}Time\tOp\tPage Number\n1\tread\t1234\n2\twrite\t7",
        "sep=,\nDisk trace,,\n\n\"id\",\"op\",\"page\"\n1,R,\"1234\"\n2, W , 7.0",
        "note,page,write\n\"a, \"\"b\"\"\nc\",1234,0\nd,7,1",
        "time  page  op\n1     1234  R\n2     7     W",
        "page,op\n1234,R\n7,W",
    ];
    assert_reads(&spellings.map(|text| (text, "1234 7:w")));
    assert_reads(&[
        ("t,page\n1,\"1,234\"\n2,7\n3,7", "1234 7 7"),
        ("t,key\n1,a b\n2,#c", "a b #c"),
    ]);
}

#[test]
fn a_column_is_chosen_by_name_or_number() {
    let column = |name: &str| Options { column: Some(name.into()), ..Options::default() };
    assert_eq!(read_with("when,what\n1,7\n2,8", column("What")), "7 8");
    assert_eq!(read_with("when,what\n1,7\n2,8", column("1")), "1 2");
    assert_eq!(read_with("a,b\n1,7\n2,8", column("b")), "7 8");
    assert_eq!(read_with("1,7,W\n2,8,R", column("2")), "7:w 8");
    assert_eq!(read_with("thing\n7\n8", column("thing")), "7 8");
    assert!(read_with("when,what\n1,7", column("who")).contains("choose one of when, what"));
}

#[test]
fn a_bad_row_is_named() {
    assert_refused(&[
        ("when,what\n1,7\n2,8", 1, "--column with one of when, what"),
        ("t,page,size\n1,7,4\n2,8,4\n3,9", 4, "2 fields"),
        ("t,page\n1,7\n2,8\n3,9,4", 4, "3 fields"),
        ("t,page\n1,7\n2,\n3,8", 3, "is empty"),
        ("t,page\n1,7\n2,8\n3,n/a", 4, "no plain number"),
        ("op,page\nR,7\nW,8\nX,9", 4, "neither R nor W"),
        ("t,page\n1,7\n\"2,8\n3,9", 3, "never closed"),
    ]);
}
