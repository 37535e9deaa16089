use super::*;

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
        ("t,page\n1,7\n2,8\n3,n/a", 4, "not a plain number"),
        ("op,page\nR,7\nW,8\nX,9", 4, "neither R nor W"),
        ("t,page\n1,7\n\"2,8\n3,9", 3, "never closed"),
    ]);
}

#[test]
fn a_request_is_a_reference_to_each_of_its_pages() {
    let blocks = "t,op,size,lba\n1,W,8192,15\n2,R,0,99\n3,R,512,16";
    assert_eq!(read_with(blocks, flags("--size-column Size --block-size 512")), "1:w 2:w 3:w 2");
    assert_eq!(read_with(blocks, flags("--size-column none --block-size 512")), "1:w 12 2");
    assert!(read_with(blocks, flags("--size-column size")).contains("add --block-size"));
    assert_eq!(read_with("1,04095,2\n2,0,1", flags("--column 2 --size-column 3")), "0 1 0");
    assert_eq!(read_with("addr,n\n0x1ffe,4", flags("--size-column n")), "0x1 0x2");
    let bad = "addr,n\n1,4\n2,4\n3,big";
    assert!(read_with(bad, flags("--size-column n")).contains("line 4: \"big\" is no size"));
    assert!(read_with(bad, flags("--size-column addr")).contains("holds the pages"));
    assert!(
        read_with("0041f7a0 R", Options { format: Some(Format::Hex), ..flags("--size-column 2") })
            .contains("--size-column is for CSV")
    );
}

#[test]
fn rows_of_different_spaces_share_no_page() {
    let rows = "Host,PID,key\na,1,7\na,2,7\nb,1,7\na,1,7";
    assert_eq!(read_with(rows, flags("--space-column pid")), "1:7 2:7 1:7 1:7");
    assert_eq!(read_with(rows, flags("--space-column 1,PID")), "a:1:7 a:2:7 b:1:7 a:1:7");
    let pages = |text| load(text, flags("--space-column 1")).unwrap().about.pages;
    assert_eq!(pages("pid,key\na:b,c\na,b:c\na,b:c"), 2);
    assert_eq!(pages("pid,key\n1,18446744073709551615\n1,68719476735\n2,68719476735"), 3);
    // The request runs from one segment of packed numbers into the next.
    let across = format!("pid,addr,n\n1,{:#x},2\n1,{:#x},1", (1u64 << 48) - 1, 1u64 << 48);
    assert_eq!(
        read_with(across, flags("--size-column n --space-column pid")),
        "1:0xfffffffff 1:0x1000000000 1:0x1000000000"
    );
}

#[test]
fn a_column_of_processes_or_volumes_parts_the_pages() {
    for name in ["pid", "Process ID", "volume_id", "DiskNumber", "LUN", "Hostname", "device_id"] {
        let text = format!("{name},page\n1,7\n2,7\n1,7");
        assert_reads(&[(&text, "1:7 2:7 1:7")]);
        assert_eq!(read_with(text, flags("--space-column none")), "7 7 7");
    }
    assert_reads(&[("host,disk,key\na,1,7\na,2,7\nb,1,7", "a:1:7 a:2:7 b:1:7")]);
    assert_eq!(read_with("host,t\na,1\nb,2", flags("--column host")), "a b");
    let late_process = format!("pid,page\n{}2,7", "1,7\n".repeat(2000));
    assert_eq!(load(late_process, Options::default()).unwrap().about.pages, 2);
}

#[test]
fn columns_that_change_no_count_are_ignored() {
    assert_reads(&[
        ("tid,size,key\n4,9000,7\n5,512,7", "7 7"),
        ("version,time,op,size,lbn\n1,5,2a,8192,7", "7:w"),
        ("type,hit,key\nhtml,0,7\npng,1,8", "7 8"),
        ("op,rw,key\nscan,R,7\nfill,W,8", "7 8:w"),
    ]);
}

#[test]
fn op_count_repeats_a_row() {
    assert_reads(&[
        ("key,op,op_count\n7,GET,2\n8,SET_LEASE,1\n9,GET,0\nb,SET,2", "7 7 8:w b:w b:w"),
        ("host,key,op_count\nh,a,2", "h:a h:a"),
    ]);
    assert_eq!(read_with("addr,n,op_count\n4095,2,2", flags("--size-column n")), "0x0 0x1 0x0 0x1");
    assert_refused(&[
        ("key,op_count\n7,1\n8,many", 3, "\"many\" is no count"),
        ("key,op_count\n7,1\n8,99999999999", 3, "at most 65536 pages"),
    ]);
}

#[test]
fn verbs_mark_the_writes_of_a_table_with_no_header() {
    let log = "1,GET,fig\n2,set,kiwi\n3,get,fig";
    assert_eq!(read_with(log, flags("--column 3")), "fig kiwi:w fig");
    assert_eq!(read_with(format!("Cache log\n{log}"), flags("--column 3")), "fig kiwi:w fig");
    assert_eq!(read_with("1,fig,fig\n2,set,kiwi\n3,x,fig", flags("--column 3")), "fig kiwi fig");
}

#[test]
fn quotes_may_hold_anything() {
    assert_reads(&[
        ("page,op,note\n3,W,\"a,\n\n# b\"\n4,R,\n3,W,c", "3:w 4 3:w"),
        ("\"page\nnumber\",op\n3,W\n4,R", "3:w 4"),
        ("t, key\n1, \"a, b\"\n2, \"c\"\"\" ", "a, b c\""),
    ]);
}

#[test]
fn a_header_may_stand_behind_a_hash() {
    assert_reads(&[
        ("# made today\n# t,op,lbn\n1,R,70\n2,W,8", "70 8:w"),
        ("#t page\n1 70\n2 8", "70 8"),
        ("# page, and more, too\n1,70\n2,8", "1 70 2 8"),
        ("# t,page\n# remark\n1,70\n2,8", "1 70 2 8"),
        ("# page numbers\n1 70\n2 8", "1 70 2 8"),
        ("# kind address size\nr 1ffe 4\nw 3a00 1", "0x1 0x2 0x3:w"),
    ]);
    assert_eq!(read_with("# t,what\n1,70\n2,8", flags("--column what")), "70 8");
}
