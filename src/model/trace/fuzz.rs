//! What must hold for any bytes at all. The fuzzer and the tests both check it.

use clap::ValueEnum;

use super::{Column, Format, Options, Source, Trace, Writer, graph};

/// The first three bytes choose the options, and the rest is the file.
pub fn check(data: &[u8]) {
    let [choice, more, most, ref bytes @ ..] = *data else { return };
    let column = |bits: u8| {
        let name = [None, Some("3"), Some("1"), Some("none")][usize::from(bits & 3)];
        name.map(Column::from).unwrap_or_default()
    };
    let options = Options {
        format: Format::value_variants().get(usize::from(choice & 0x1f)).copied(),
        page_size: (choice & 0x20 != 0).then_some(512),
        column: [None, None, Some("2"), Some("key")][usize::from(choice >> 6)].map(String::from),
        size_column: column(more),
        write_column: column(more >> 2),
        block_size: (most & 1 != 0).then_some(512),
        size_unit: (most & 2 != 0).then_some(512),
        space_columns: [&[][..], &["3"], &["none"], &["1", "pid"]][usize::from(more >> 4 & 3)]
            .iter()
            .map(|name| name.to_string())
            .collect::<Vec<_>>()
            .into(),
        preload: if most & 4 != 0 { "1 2:w" } else { "" }.parse().expect("these are pages"),
    };
    let source = Source::typed(bytes, options);
    drop(graph::edges(&source));
    match source.load() {
        Ok(trace) => check_trace(&trace),
        Err(error) => assert!(error.to_string().starts_with(source.name())),
    }
}

fn check_trace(trace: &Trace) {
    let future = trace.foresee();
    assert_eq!(future.len() as u64, trace.about.references);
    assert_eq!(trace.page_string().len(), future.len());
    for (position, (_, _, label)) in trace.labelled().enumerate().take(100) {
        assert!(!trace.name_of(label).contains('\u{1f}'));
        let has_address = position as u64 + trace.about.preloaded < trace.about.references
            && trace.about.addressing.is_some();
        assert_eq!(trace.address_of(position).is_some(), has_address);
    }
    for (position, now) in future.iter().enumerate() {
        if let Some(then) = future.get(now.next_use as usize) {
            assert!(now.next_use > position as u64 && then.label == now.label);
        }
    }
    let copy = Source::typed(rewritten(trace).expect("a Vec takes any bytes"), Options::default());
    assert_eq!(copy.load().expect("what was written can be read").content, trace.content);
}

fn rewritten(trace: &Trace) -> std::io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let mut writer = Writer::new(&mut bytes, None)?;
    for _ in 0..trace.about.jobs.len().max(1) {
        writer.new_job("job")?;
    }
    for (run, event) in trace.content.runs() {
        run.iter().try_for_each(|touch| writer.reference(touch.page(), touch.access()))?;
        event.map(|event| writer.event(event)).transpose()?;
    }
    writer.finish().map(|()| bytes)
}
