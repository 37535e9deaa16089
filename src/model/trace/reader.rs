//! Streams a trace of any format, in chunks.

use super::error::Problem;
use super::input::Input;
use super::sink::{Decoder, Sink};
use super::{
    About, Chunk, Column, Event, Format, Options, Preload, TraceError, binary, native, text,
};
use crate::model::page::Access;

pub struct Reader {
    /// `None` after the end.
    decoder: Option<Box<dyn Decoder>>,
    /// Empty after the first chunk.
    preload: Preload,
    pub(super) sink: Sink,
}

impl Reader {
    pub(super) fn new(name: &str, input: Input, options: &Options) -> Result<Self, Problem> {
        let mut sink = Sink::default();
        sink.about.name = name.into();
        sink.about.preloaded = options.preload.pages() as u64;
        let format = match options.format {
            None if native::is_native(&input.head) => Some(Format::Upager),
            None if text::is_text(&input.head) => None,
            None => Some(binary::detect(&input)?),
            given => given,
        };
        if let Some((flag, format)) = options.table_flag().zip(format)
            && format != Format::Csv
            && !(format == Format::Course && options.names_course_process())
        {
            return Err(format!("{flag} is for CSV, and this trace is read as {format}").into());
        }
        if format == Some(Format::Upager) && options.space_columns == Column::Ignored {
            return Err(Problem::new("a recorded run keeps its own pages; drop --space-column"));
        }
        sink.about.format = format;
        let decoder = match format {
            Some(Format::Upager) => native::decoder(input.bytes, options, &mut sink)?,
            Some(Format::OracleGeneral) => binary::oracle(input.bytes, options, &mut sink),
            Some(Format::Champsim) => binary::champsim(input, options, &mut sink),
            _ => text::decoder(input, options, &mut sink)?,
        };
        Ok(Self { decoder: Some(decoder), preload: options.preload.clone(), sink })
    }

    pub fn about(&self) -> &About {
        &self.sink.about
    }

    /// The next stretch of the trace. A trace with no reference at all is an error.
    pub fn next_chunk(&mut self) -> Result<Option<&Chunk>, TraceError> {
        match self.advance() {
            Ok(has_chunk) => Ok(has_chunk.then_some(&self.sink.pages.chunk)),
            Err(problem) => Err(problem.in_file(&self.sink.about.name)),
        }
    }

    /// Reads to the end, only to learn about the trace.
    pub fn survey(mut self) -> Result<About, TraceError> {
        while self.next_chunk()?.is_some() {}
        Ok(self.sink.about)
    }

    fn advance(&mut self) -> Result<bool, Problem> {
        let Some(mut decoder) = self.decoder.take() else { return Ok(false) };
        let (sink, preload) = (&mut self.sink, std::mem::take(&mut self.preload));
        sink.pages.chunk.references.clear();
        sink.pages.chunk.events.clear();
        preload.push_into(sink)?;
        let has_more = decoder.decode(sink)?;
        sink.pages.finish_chunk()?;
        let (Chunk { references, events }, about) = (&sink.pages.chunk, &mut sink.about);
        let is_new =
            |event: &Event| matches!(event, Event::NewPage { .. } | Event::Inherited { .. });
        let own = references[preload.pages()..].iter();
        about.references += references.len() as u64;
        about.writes += own.filter(|touch| touch.access() == Access::Write).count() as u64;
        about.pages += events.iter().filter(|(_, event)| is_new(event)).count() as u64;
        if has_more {
            self.decoder = Some(decoder);
        } else if about.references == about.preloaded {
            let clue = about.warnings.last().map(|warning| format!(" ({warning})"));
            return Err(format!("it holds no references{}", clue.unwrap_or_default()).into());
        }
        Ok(true)
    }
}
