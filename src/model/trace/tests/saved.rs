//! A file of each format, saved in the ways that people save files.

use super::binary::compressed;
use super::*;

pub(super) struct Sample {
    format: Format,
    pub text: &'static str,
    string: &'static str,
}

pub(super) const SAMPLES: &[Sample] = &[
    Sample {
        format: Format::Course,
        text: "l 0x00c41a08\ns 0x7ffd0ffe\nl 0x00c42000\ns 0x00c41a0c\n",
        string: "0xc41 0x7ffd0:w 0xc42 0xc41:w",
    },
    Sample {
        format: Format::Course,
        text: "I 9000\nM 3b1000\nS a7000\nL 3b1000\n",
        string: "0x9 0x3b1:w 0xa7:w 0x3b1",
    },
    Sample {
        format: Format::Course,
        text: "START 3\n3 w 1b20c4 9\nSTART 8\n8 r 1b20c4 0\nSTOP 8\n3 r 1b2ff0 61\n3 r 0a0000 14\n",
        string: "3:0x1b2:w 8:0x1b2 3:0x1b2 3:0xa0",
    },
    Sample {
        format: Format::Dinero,
        text: "1 3fe0a0 saves the frame\n2 51c000\n0 20b004 a[1]\n2 51c004 loop\n",
        string: "0x3fe:w 0x51c 0x20b 0x51c",
    },
    Sample {
        format: Format::Dinero,
        text: "i 51c000 2 start\nw 20bff8 10\nm 3fe0a0 4\nr 20c000 8\n",
        string: "0x51c 0x20b:w 0x20c:w 0x3fe 0x20c",
    },
    Sample {
        format: Format::Lackey,
        text: "==5== Lackey\nSB 0020affc\nI  0020affc,6\n S 1ffe0004c8,8\nSB 0020b002\nI  0020b002,2\n L 0400d010,16\n",
        string: "0x20a 0x20b 0x1ffe000:w 0x20b 0x400d",
    },
    Sample {
        format: Format::Dramsim,
        text: "0x10B2C040 IFETCH  5\n0x00F31FC0 WRITE   44\n0x00F32000 READ    71\n0x10B2C080 READ    108\n",
        string: "0x10b2c 0xf31:w 0xf32 0x10b2c",
    },
    Sample {
        format: Format::Msr,
        text: "128200000000000000,7a,0,Read,8192,8192,41\n128200000000500000,7a,1,Write,8192,512,380\n\
               128200000000900000,9c,0,Read,12287,2,95\n128200000001200000,7a,0,Write,12288,1,610\n",
        string: "7a:0:2 7a:0:3 7a:1:2:w 9c:0:2 9c:0:3 7a:0:3:w",
    },
    Sample {
        format: Format::Spc,
        text: "0,23,1024,w,0.000100\n4,16,512,R,0.002000\n0,24,0,r,0.002500\n0,16,4096,r,0.310000\n",
        string: "0:2:w 0:3:w 4:2 0:2",
    },
    Sample {
        format: Format::Drmemtrace,
        text: "Output format:\n<--record#-> <--instr#->: <---tid---> <record details>\n------------\n\
               1 0: 77 <marker: version 7>\n\
               2 1: 77 ifetch 9 byte(s) @ 0x0000000000500ffa 48 c7 04 25 00 20 70 movq $1, 0x702000\n\
               2 1: 77 00 01\n\
               3 1: 77 write 8 byte(s) @ 0x0000000000702000 by PC 0x0000000000500ffa\n\
               4 1: 77 dflush 64 byte(s) @ 0x0000000000900000 by PC 0x0000000000500ffa\n------------\n\
               5 1: 78 read 4 byte(s) @ 0x0000000000702004 by PC 0x0000000000501003\n\
               6 1: 78 <thread 78 exited>\nView tool results:\n 1 : total instructions\n",
        string: "0x500 0x501 0x702:w 0x702",
    },
    Sample {
        format: Format::Perf,
        text: " my app 40 [001] 3.100: 7 cpu/mem-loads,ldlat=30/P: 7f11aa2010 5080021 |OP LOAD| 40b100 f (/a)\n \
               my app 40 [000] 3.101: 7 cpu/mem-stores/P: 0 5080144 |OP STORE| 40b104 f (/a)\n \
               my app 40 [000] 3.102: 7 cpu/mem-stores/P: 7f11aa2ff8 5080144 |OP STORE| 40b108 f (/a)\n \
               my app 40 [001] 3.103: 1 page-faults: 7f11aa9000 [unknown] (//anon) 40b10c f (/a)\n",
        string: "0x7f11aa2 0x7f11aa2:w 0x7f11aa9",
    },
];

fn as_saved(text: &str) -> Vec<Vec<u8>> {
    let texts = [
        text.trim_end().into(),
        text.replace('\n', "\r\n"),
        text.replace('\n', "\r"),
        text.replace(' ', "\t"),
        text.replace(' ', "\u{a0}"),
        text.replace('\n', "  \n"),
        text.replace('\n', "\n\n \n"),
        text.to_uppercase(),
        text.to_lowercase(),
        format!("\u{feff}{text}"),
        format!("# recorded today\n{text}# the end\n"),
        format!("```\n{text}```\n"),
    ];
    let utf16 = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let packed = compressed(text.as_bytes()).map(|(_, bytes)| bytes);
    texts.map(Vec::from).into_iter().chain([utf16]).chain(packed).collect()
}

#[test]
fn a_file_reads_alike_however_it_was_saved() {
    for Sample { format, text, string } in SAMPLES {
        for (way, bytes) in as_saved(text).iter().enumerate() {
            for options in [Options::default(), named(*format)] {
                assert_eq!(
                    read_with(bytes, options.clone()).to_lowercase(),
                    *string,
                    "{way}: {text}"
                );
                let about = load(bytes, options).unwrap().about;
                assert_eq!(
                    (about.format, about.warnings),
                    (Some(*format), vec![]),
                    "{way}: {text}"
                );
            }
        }
    }
}

#[test]
fn a_title_is_skipped_with_a_warning() {
    for title in ["Trace of lab 4", "Page faults", "Memory accesses, run 2"] {
        // Over Dinero's digits, this one could be a header.
        let fits = |it: &&Sample| title != "Page faults" || !it.text.starts_with('1');
        for Sample { text, string, .. } in SAMPLES.iter().filter(fits) {
            let text = format!("{title}\n\n{text}");
            assert_reads(&[(&text, string)]);
            let warnings = load(&text, Options::default()).unwrap().about.warnings;
            assert!(matches!(&warnings[..], [only] if only.contains("line 1: ")), "{warnings:?}");
        }
    }
}

#[test]
fn a_cut_that_changes_a_reference_gets_its_line() {
    for Sample { text, string, format } in SAMPLES {
        let long = text.repeat(2);
        for cut in text.len() + 1..long.len() {
            let place = format!("line {}: ", long[..cut].lines().count());
            let is_told = read(&long[..cut]).contains(&place);
            let is_unchanged =
                format!("{string} {string} ").starts_with(&(read(&long[..cut]) + " "));
            // Where a line's last number has no fixed width, its start is a number too.
            let is_unknowable =
                (text.starts_with("I 9") || *format == Format::Lackey || text.starts_with("i "))
                    && long.as_bytes()[cut].is_ascii_hexdigit();
            assert!(is_told || is_unchanged || is_unknowable, "{}", &long[..cut]);
        }
    }
}

#[test]
fn a_line_of_another_format_gets_its_number() {
    for (sample, other) in
        SAMPLES.iter().flat_map(|it| SAMPLES.iter().map(move |other| (it, other)))
    {
        let text = sample.text.repeat(2) + other.text;
        let found = read(&text);
        let line = found.strip_prefix("typed string, line ").and_then(|rest| rest.split_once(':'));
        let is_named = line.is_some_and(|(line, _)| line.parse::<usize>().is_ok());
        assert!(is_named || sample.format == other.format, "{text}\n{found}");
    }
}
