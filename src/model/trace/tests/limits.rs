use super::*;
use crate::model::page::Page;

fn arc(lines: u64, line: impl Fn(u64) -> (u64, u64)) -> String {
    (0..lines).map(|at| format!("{} {} 0 {at}\n", line(at).0, line(at).1)).collect()
}

#[test]
fn too_many_pages_are_refused_before_the_first_is_numbered() {
    for text in [arc(1025, |at| (at << 16, 1 << 16)), arc(70_000, |at| (at * 1000, 1024))] {
        let mut reader = Source::typed(text, Options::default()).open().unwrap();
        assert!(reader.next_chunk().unwrap_err().to_string().contains("distinct pages"));
    }
}

#[test]
fn too_many_references_are_refused_only_where_they_must_be_held() {
    let source = Source::typed(arc(20_000, |_| (7, 1 << 16)), Options::default());
    let refusal = source.load_while(|_| panic!("a chunk was kept")).unwrap_err();
    assert!(refusal.to_string().contains("more than 1073741824 references"));
    assert_eq!(source.open().unwrap().next_chunk().unwrap().unwrap().references.len(), 1 << 16);
}

#[test]
fn long_and_short_lines_keep_their_order() {
    let line = |at: u64| (at % 7 * 100, [1, 3000, 2, 1, 300][at as usize % 5]);
    let trace = load(arc(200, line), Options::default()).unwrap();
    let expected = (0..200).map(line).flat_map(|(first, count)| first..first + count);
    assert!(trace.labelled().map(|(_, _, label)| label).eq(expected));
}

#[test]
fn a_load_that_is_stopped_gives_a_whole_trace_of_the_part() {
    let source = Source::typed(arc(200, |at| (at * 500, 500)), Options::default());
    let trace = source.load_while(|_| false).unwrap();
    assert!(trace.about.references < 100_000 && trace.about.pages == trace.about.references);
    assert!(trace.page_string().into_iter().eq((0..trace.about.pages as usize).map(Page::new)));
}
