//! Streams a trace of any format, in chunks.

use super::error::Problem;
use super::numbering::Numbering;
use super::source::Input;
use super::{Chunk, Event, Format, Options, Sampling, TraceError, native, oracle, text};

/// What is known of a trace. It is complete once the trace has been read to its end.
#[derive(Clone, Debug, Default)]
pub(crate) struct About {
    pub name: String,
    /// How a live run was recorded; `None` for a plain reference string.
    pub sampling: Option<Sampling>,
    /// The names of the jobs of a recorded run.
    pub jobs: Vec<String>,
    pub references: u64,
    /// How many pages there were in all.
    pub pages: u64,
    /// Whether the pages come from addresses, and so read best in hex.
    pub has_addresses: bool,
    /// What the user should be told: lines that were skipped, guesses, a missing end.
    pub warnings: Vec<String>,
}

/// What a decoder writes to.
#[derive(Default)]
pub(super) struct Sink {
    pub pages: Numbering,
    pub about: About,
}

impl Sink {
    pub fn warn(&mut self, problem: Problem) {
        let warning = problem.in_file(&self.about.name).to_string();
        self.about.warnings.push(warning);
    }
}

pub(super) trait Decoder: Send {
    /// Decodes until the sink is full, and says whether more may follow.
    fn decode(&mut self, sink: &mut Sink) -> Result<bool, Problem>;
}

pub(crate) struct Reader {
    /// `None` after the end.
    decoder: Option<Box<dyn Decoder>>,
    pub(super) sink: Sink,
}

impl Reader {
    pub(super) fn new(name: &str, input: Input, options: &Options) -> Result<Self, Problem> {
        let mut sink = Sink::default();
        sink.about.name = name.into();
        let format = match options.format {
            None if native::is_native(&input.head) => Some(Format::Upager),
            None if text::is_text(&input.head) => None,
            None if oracle::is_plausible(&input.head) => Some(Format::OracleGeneral),
            None => {
                return Err(Problem::new(
                    "it is neither text nor a binary trace that upager knows; if it is one, name \
                     it with --trace-format",
                ));
            }
            given => given,
        };
        if options.column.is_some() && format.is_some_and(|format| format != Format::Csv) {
            return Err(Problem::new(
                "--column is for CSV, and this trace is read as something else",
            ));
        }
        let decoder = match format {
            Some(Format::Upager) => native::decoder(input.bytes, options, &mut sink)?,
            Some(Format::OracleGeneral) => oracle::decoder(input.bytes, options),
            _ => text::decoder(input, options, &mut sink)?,
        };
        Ok(Self { decoder: Some(decoder), sink })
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
        let sink = &mut self.sink;
        sink.pages.chunk.references.clear();
        sink.pages.chunk.events.clear();
        let has_more = decoder.decode(sink)?;
        sink.pages.finish_chunk()?;
        let chunk = &sink.pages.chunk;
        let is_new =
            |event: &Event| matches!(event, Event::NewPage { .. } | Event::Inherited { .. });
        sink.about.references += chunk.references.len() as u64;
        sink.about.pages += chunk.events.iter().filter(|(_, event)| is_new(event)).count() as u64;
        if has_more {
            self.decoder = Some(decoder);
        } else if sink.about.references == 0 {
            let clue = sink.about.warnings.last().map(|warning| format!(" ({warning})"));
            return Err(Problem::new(format!(
                "it holds no references{}",
                clue.unwrap_or_default()
            )));
        }
        Ok(true)
    }
}
