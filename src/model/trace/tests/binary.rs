use std::io::Write;

use super::*;
use crate::model::page::{Job, Page, Reference};
use crate::model::policy::Needs;
use crate::model::trace::{Event, Sampling, Writer};

pub(super) fn oracle(ids: &[u64]) -> Vec<u8> {
    let record =
        |id: &u64| [&[1, 0, 0, 0][..], &id.to_le_bytes(), &[1, 0, 0, 0], &[0xff; 8]].concat();
    ids.iter().flat_map(record).collect()
}

/// Each instruction with its address, destinations and sources.
pub(super) fn champsim(instructions: &[(u64, [u64; 2], [u64; 4])]) -> Vec<u8> {
    let record = |(address, written, read): &(u64, [u64; 2], [u64; 4])| {
        [&[*address, 0x0600_0000][..], written, read].concat()
    };
    instructions.iter().flat_map(record).flat_map(u64::to_le_bytes).collect()
}

/// The same in the records of 96 bytes, which have more registers and an address space's number.
pub(super) fn cloudsuite(instructions: &[(u64, [u64; 4], [u64; 4])]) -> Vec<u8> {
    let record = |(address, written, read): &(u64, [u64; 4], [u64; 4])| {
        [&[*address, 0x0600_0000, 0][..], written, read, &[0x0202]].concat()
    };
    instructions.iter().flat_map(record).flat_map(u64::to_le_bytes).collect()
}

pub(super) fn compressed(bytes: &[u8]) -> [(&'static str, Vec<u8>); 3] {
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(bytes).unwrap();
    [
        ("gzip", gzip.finish().unwrap()),
        ("zstd", zstd::encode_all(bytes, 1).unwrap()),
        ("xz", liblzma::encode_all(bytes, 1).unwrap()),
    ]
}

fn sampling() -> Sampling {
    let (sampler, policy) = ("trap".into(), "lru".into());
    Sampling {
        sees: Needs::EveryReference,
        sampler,
        window: Some(1),
        policy,
        frames: 8,
        seed: 1,
        has_ticks: false,
        page_size: None,
    }
}

/// A run with every kind of event, whose page numbers have gaps.
pub(super) fn recorded() -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut writer = Writer::new(&mut bytes, Some(sampling())).unwrap();
    let (a, b, job) = (Page::new(900), Page::new(3), Job::new(0));
    writer.new_job("sort").unwrap();
    writer.event(Event::NewPage { page: a, job, label: 0x7fff_f7a1 }).unwrap();
    writer.reference(a, Access::Write).unwrap();
    writer.event(Event::Inherited { page: b, job, label: 0x10, from: a }).unwrap();
    writer.reference(b, Access::Read).unwrap();
    writer.reference(a, Access::Read).unwrap();
    let wire = Event::Wire(b, Access::Write);
    for event in
        [Event::Dirtied(b), wire, Event::Grant(a), Event::Unwire(a), Event::Tick, Event::Discard(a)]
    {
        writer.event(event).unwrap();
    }
    writer.event(Event::NewPage { page: a, job, label: 0x20 }).unwrap();
    writer.reference(a, Access::Read).unwrap();
    writer.finish().unwrap();
    bytes
}

#[test]
fn the_next_use_column_of_oracle_general_is_not_trusted() {
    let trace = load(oracle(&[7, 0, 7]), Options::default()).unwrap();
    let uses: Vec<_> = trace.foresee().iter().map(|now| (now.label, now.next_use)).collect();
    assert_eq!(uses, [(7, 2), (0, Reference::NEVER), (7, Reference::NEVER)]);
    assert!(read(&oracle(&[7, 0, 7])[..60]).contains("record 3 has 12 of its 24 bytes"));
}

#[test]
fn records_of_size_0_are_skipped() {
    let mut bytes = oracle(&[7, 8, 9]);
    bytes[24 + 12] = 0;
    assert_eq!(read(&bytes), "7 9");
    assert!(load(&bytes, Options::default()).unwrap().about.warnings.is_empty());
    assert_eq!(read_with(&bytes, flags("--size-column none")), "7 8 9");
    assert!(read(&bytes[24..48]).contains("--size-column none"));
}

#[test]
fn no_file_is_oracle_general_for_its_length_alone() {
    let words = |numbers: [u64; 6]| Vec::from_iter(numbers.into_iter().flat_map(u64::to_le_bytes));
    let addresses = words([0, 1, 2, 3, 4, 5].map(|at| 0x7ffc_0000_1000 + at * 8));
    for bytes in [words([1, 2, 0, 3, 4, 0]), words([9, 5, 7, 3, 8, 6]), addresses] {
        assert!(read(&bytes).contains("--trace-format oracle-general"), "{}", read(&bytes));
    }
    for length in 1..=16 {
        let about = load(oracle(&vec![5000; length]), Options::default()).unwrap().about;
        assert_eq!((about.format, about.references), (Some(Format::OracleGeneral), length as u64));
    }
}

#[test]
fn oracle_general_with_no_next_uses_is_not_taken_for_champsim() {
    let mut bytes = oracle(&[7, 8, 9, 7].repeat(4));
    bytes.chunks_mut(24).for_each(|record| record[16..].fill(0));
    assert!(read(&bytes).contains("--trace-format oracle-general"), "{}", read(&bytes));
    assert_eq!(read_with(&bytes, named(Format::OracleGeneral)), ["7 8 9 7"; 4].join(" "));
}

#[test]
fn champsims_records_of_96_bytes_are_read_too() {
    let instruction = (0x40_1000, [0x7000, 0, 0, 0x8000], [0x5000, 0, 0, 0x7000]);
    for length in [1, 2, 3, 4, 1000] {
        let bytes = cloudsuite(&vec![instruction; length]);
        let string = vec!["0x401 0x5 0x7:w 0x8:w"; length].join(" ");
        assert_eq!(read(&bytes), string);
        assert_eq!(read_with(&bytes, named(Format::Champsim)), string);
    }
    assert!(read(&cloudsuite(&[instruction; 3])[..200]).contains("record 3 has 8 of its 96 bytes"));
}

#[test]
fn champsim_is_told_from_oracle_general_at_a_length_that_fits_both() {
    let bytes = champsim(&[
        (0x40_1000, [0; 2], [0, 0x5000, 0x6000, 0]),
        (0x40_1004, [0x7000, 0x5008], [0x5008, 0x7008, 0, 0]),
        (0x40_2000, [0; 2], [0; 4]),
    ]);
    assert_eq!(read(&bytes), "0x401 0x5 0x6 0x401 0x7 0x7:w 0x5:w 0x402");
    assert!(read(&bytes[..168]).contains("ChampSim record 3 has 40 of its 64 bytes"));
    assert_eq!(read(oracle(&[1, 2, 3, 4, 5, 6, 7, 8])), "1 2 3 4 5 6 7 8");
}

#[test]
fn a_recording_says_once_that_its_threads_shared_windows() {
    let recording = |calls| {
        let mut bytes = Vec::new();
        let mut writer = Writer::new(&mut bytes, Some(sampling())).unwrap();
        writer.new_job("sort").unwrap();
        writer.event(Event::NewPage { page: Page::new(0), job: Job::new(0), label: 1 }).unwrap();
        writer.reference(Page::new(0), Access::Read).unwrap();
        (0..calls).for_each(|_| writer.note_shared_windows().unwrap());
        writer.finish().map(|()| bytes).unwrap()
    };
    let is_shared =
        |calls| load(recording(calls), Options::default()).unwrap().about.has_shared_windows;
    assert!(!is_shared(0) && is_shared(1) && recording(1) == recording(2));
}

#[test]
fn compression_is_seen_through_even_when_files_are_joined() {
    for (_, bytes) in compressed(b"1\n2\n") {
        assert_eq!(read(bytes.repeat(2)), "1 2 1 2");
    }
    for (_, bytes) in compressed(&oracle(&[5, 6])) {
        assert_eq!(read(bytes), "5 6");
    }
}

#[test]
fn a_truncated_compressed_file_is_an_error() {
    let text: String = (0..50_000).map(|page| format!("{page}\n")).collect();
    for (kind, bytes) in compressed(text.as_bytes()) {
        for length in [10, bytes.len() / 2, bytes.len() - 1] {
            assert!(read(&bytes[..length]).contains(&format!("its {kind} data is truncated")));
        }
    }
}

#[test]
fn unknown_binary_files_are_refused() {
    assert!(
        read(b"\x7fELF\x02\x01\x01\0\0\0\0\0\0\0\0\0\x03\0\x3e\0\x01\0\x01\x7f")
            .contains("neither text nor")
    );
    assert!(read([0; 4800]).contains("neither text nor"));
    assert!(read(b"PK\x03\x04rest").contains("zip"));
}

#[test]
fn a_recorded_run_reads_back_with_dense_numbers() {
    let trace = load(recorded(), Options::default()).unwrap();
    assert_eq!(
        (&trace.about.sampling, &trace.about.jobs[..]),
        (&Some(sampling()), &["sort".to_owned()][..])
    );
    assert!(trace.about.warnings.is_empty());
    assert_eq!(read(recorded()), "0x7ffff7a1:w 0x10 0x7ffff7a1 0x20");
    let (a, b, job) = (Page::new(0), Page::new(1), Job::new(0));
    let expected = [
        (0, Event::NewPage { page: a, job, label: 0x7fff_f7a1 }),
        (1, Event::Inherited { page: b, job, label: 0x10, from: a }),
        (3, Event::Dirtied(b)),
        (3, Event::Wire(b, Access::Write)),
        (3, Event::Grant(a)),
        (3, Event::Unwire(a)),
        (3, Event::Tick),
        (3, Event::Discard(a)),
        (3, Event::NewPage { page: a, job, label: 0x20 }),
    ];
    assert_eq!(trace.content.events, expected);
}

#[test]
fn a_discard_ends_a_pages_future() {
    let trace = load(recorded(), Options::default()).unwrap();
    let uses: Vec<u64> = trace.foresee().iter().map(|now| now.next_use).collect();
    assert_eq!(uses, [2, Reference::NEVER, Reference::NEVER, Reference::NEVER]);
    assert_eq!(trace.next_uses().of_event(1), 1);
    assert_eq!(trace.page_string(), [0, 1, 0, 2].map(Page::new));
}

#[test]
fn a_recording_cut_at_any_byte_reads_up_to_its_last_whole_event() {
    let bytes = recorded();
    let whole = load(&bytes, Options::default()).unwrap().content;
    let mut seen = 0;
    for length in 1..bytes.len() {
        match load(&bytes[..length], Options::default()) {
            Ok(Trace { content, about, .. }) => {
                assert!(whole.references.starts_with(&content.references));
                assert!(whole.events.starts_with(&content.events));
                assert!(content.len() >= seen && about.warnings[0].contains("truncated"));
                seen = content.len();
            }
            Err(error) => assert!(seen == 0 && error.to_string().contains("truncated"), "{error}"),
        }
    }
    assert_eq!(seen, whole.len());
}

#[test]
fn a_later_version_and_corrupt_events_are_refused() {
    let mut bytes = recorded();
    assert!(read(bytes.repeat(2)).contains("data after the end"));
    *bytes.last_mut().unwrap() = 0x10;
    assert!(read(&bytes).contains("an unknown page"));
    bytes[8] = 2;
    assert!(read(&bytes).contains("version 2"));
}
