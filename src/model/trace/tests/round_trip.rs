//! A random string, written in any format, reads back as itself or is refused.

use rand::{Rng, SeedableRng};
use rustc_hash::FxHashMap;

use super::binary::{champsim, oracle};
use super::*;
use crate::model::page::{Job, Page};
use crate::model::trace::{Event, Writer};

#[derive(Clone, Copy)]
struct Use {
    time: usize,
    page: u64,
    /// Leaves room for 8 bytes.
    address: u64,
    is_write: bool,
}

impl Use {
    fn mark(self, read: &'static str, write: &'static str) -> &'static str {
        if self.is_write { write } else { read }
    }
}

/// A head, whether there are writes, and a line for each reference.
type Text = (&'static str, bool, fn(Use) -> String);

const TEXTS: &[Text] = &[
    ("", true, |it| format!("{}{}", it.page, it.mark("", ":w"))),
    ("", true, |it| format!("p{}{}", it.page, it.mark("", ":w"))),
    ("", false, |it| format!("{}{}", it.page, if it.time % 7 == 3 { "\n*" } else { "" })),
    ("", true, |it| format!("{:08x} {}", it.address, it.mark("R", "W"))),
    ("", true, |it| format!("{} {:#x}", it.mark("r", "w"), it.address)),
    ("", true, |it| format!("{} {:x}", it.mark("0", "1"), it.address)),
    ("", true, |it| format!("{} {:x} step {}", it.mark("2", "1"), it.address, it.time)),
    ("", true, |it| format!("{} {:x} 8", it.mark("r", "w"), it.address)),
    ("", true, |it| format!("0x401000: {} {:#x}", it.mark("R", "W"), it.address)),
    ("", true, |it| format!(" {} {:08x},8", it.mark("L", "M"), it.address)),
    ("", false, |it| format!("{} 1 0 {}", it.page, it.time)),
    ("time,op,page\n", true, |it| format!("{},{},{}", it.time, it.mark("get", "set"), it.page)),
    ("", true, |it| format!("{} {:#010x}", it.mark("l", "s"), it.address)),
    ("", true, |it| format!("{} {:x} {}", it.mark("l", "s"), it.address, it.time)),
    ("", true, |it| format!("{} {:x}", it.mark("I", "S"), it.address)),
    ("START 2\n", true, |it| format!("2 {} {:x} 0", it.mark("r", "w"), it.address)),
    ("", true, |it| format!("{:#x} {} {}", it.address, it.mark("READ", "WRITE"), it.time)),
    ("", true, |it| format!("{},hm,0,{},{},8,9", it.time, it.mark("Read", "Write"), it.address)),
    ("", true, |it| format!("1,{},512,{},{}.5", it.address / 512, it.mark("r", "w"), it.time)),
    ("", true, |it| {
        format!("{}: T5 {} 8 byte(s) @ {:#x}", it.time, it.mark("read", "write"), it.address)
    }),
    ("", true, |it| format!("a 5 1.5: cpu/mem-{}/: {:x}", it.mark("loads", "stores"), it.address)),
];

/// Pages by the order of their first use, so that their names do not matter.
fn shape(string: impl Iterator<Item = (u64, bool)>) -> Vec<(usize, bool)> {
    let mut numbers = FxHashMap::default();
    let number = |(page, is_write)| {
        let fresh = numbers.len();
        (*numbers.entry(page).or_insert(fresh), is_write)
    };
    string.map(number).collect()
}

fn native(string: &[Use]) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut writer = Writer::new(&mut bytes, None).unwrap();
    writer.new_job("job").unwrap();
    let mut pages = 0;
    for (number, is_write) in shape(string.iter().map(|it| (it.page, it.is_write))) {
        let page = Page::new(number);
        if number == pages {
            writer.event(Event::NewPage { page, job: Job::new(0), label: number as u64 }).unwrap();
            pages += 1;
        }
        writer.reference(page, if is_write { Access::Write } else { Access::Read }).unwrap();
    }
    writer.finish().map(|()| bytes).unwrap()
}

/// Its bytes, and the references that it holds.
type File = (Vec<u8>, Vec<(u64, bool)>);

fn files(string: &[Use]) -> Vec<File> {
    let plain = |has_writes| string.iter().map(|it| (it.page, it.is_write && has_writes)).collect();
    let texts = TEXTS.iter().map(|&(head, has_writes, line)| {
        let lines: String = string.iter().map(|&it| line(it) + "\n").collect();
        ((head.to_owned() + &lines).into(), plain(has_writes))
    });
    let instructions = string.iter().map(|it| match it.is_write {
        true => (0x1000, [it.address, 0], [0; 4]),
        false => (0x1000, [0; 2], [it.address, 0, 0, 0]),
    });
    let with_fetches = string.iter().flat_map(|it| [(1, false), (it.page, it.is_write)]);
    let binaries = [
        (oracle(&Vec::from_iter(string.iter().map(|it| it.page))), plain(false)),
        (champsim(&Vec::from_iter(instructions)), with_fetches.collect()),
        (native(string), plain(true)),
    ];
    texts.chain(binaries).collect()
}

#[test]
fn a_string_in_any_format_reads_back_as_itself_or_is_refused() {
    let mut random = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(19);
    let (mut all, mut told) = (0, 0);
    for _ in 0..300 {
        // One line of two to four small numbers is a typed string too, and nothing can tell.
        let longest = [4, 12, 80][random.random_range(0..3)];
        let length = random.random_range(2..longest);
        let [lowest, spread] = [36, 12].map(|bits| 1u64 << random.random_range(0..bits));
        let (offsets, writes) = ([1, 4088][random.random_range(0..2)], random.random());
        let uses = (0..length).map(|time| {
            let page = lowest + random.random_range(0..spread);
            let address = page * 4096 + random.random_range(0..offsets);
            Use { time, page, address, is_write: random.random_bool(writes) }
        });
        for (bytes, expected) in files(&Vec::from_iter(uses)) {
            all += 1;
            let loaded = load(&bytes, Options::default());
            let Ok(trace) = loaded else {
                told += 1;
                continue;
            };
            let found =
                trace.labelled().map(|(it, _, label)| (label, it.access() == Access::Write));
            assert_eq!(
                shape(found),
                shape(expected.into_iter()),
                "{}",
                String::from_utf8_lossy(&bytes)
            );
        }
    }
    assert!(told * 10 < all, "{told} of {all} files were refused");
}
