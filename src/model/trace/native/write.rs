//! Writes upager's own format.

use std::io::{self, BufWriter, Write};

use super::{Header, MAX_TEXT, SIGNATURE, Sampling, VERSION, code, kind, zigzag};
use crate::model::page::{Access, Job, Label, Page};
use crate::model::trace::Event;

/// Buffers by itself. A job comes before its pages, and a page before its references.
pub struct Writer<W: Write> {
    sink: BufWriter<W>,
    last_page: u64,
    last_label: Label,
    has_shared_windows: bool,
}

impl<W: Write> Writer<W> {
    /// `sampling` is `None` for a string that is complete, such as a generated one.
    pub fn new(sink: W, sampling: Option<Sampling>) -> io::Result<Self> {
        let sink = BufWriter::with_capacity(64 << 10, sink);
        let mut writer = Self { sink, last_page: 0, last_label: 0, has_shared_windows: false };
        writer.sink.write_all(SIGNATURE)?;
        writer.number(VERSION)?;
        writer.text(&serde_json::to_vec(&Header { sampling })?)?;
        writer.flush()?;
        Ok(writer)
    }

    /// Jobs are numbered from 0, in the order of these calls.
    pub fn new_job(&mut self, name: &str) -> io::Result<()> {
        self.code(code::NEW_JOB)?;
        self.text(&name.as_bytes()[..name.len().min(MAX_TEXT)])
    }

    #[inline]
    pub fn reference(&mut self, page: Page, access: Access) -> io::Result<()> {
        let step = self.step_to(page);
        self.number(step << 2 | if access == Access::Write { kind::WRITE } else { kind::READ })
    }

    pub fn event(&mut self, event: Event) -> io::Result<()> {
        match event {
            Event::NewPage { page, job, label } => self.birth(code::NEW_PAGE, page, job, label),
            Event::Inherited { page, job, label, from } => {
                self.birth(code::INHERITED, page, job, label)?;
                self.number(from.index() as u64)
            }
            Event::Dirtied(page) => self.about(code::DIRTIED, page),
            Event::Wire(page, Access::Read) => self.about(code::WIRE_READ, page),
            Event::Wire(page, Access::Write) => self.about(code::WIRE_WRITE, page),
            Event::Grant(page) => self.about(code::GRANT, page),
            Event::Unwire(page) => self.about(code::UNWIRE, page),
            Event::Discard(page) => self.about(code::DISCARD, page),
            Event::Tick => self.code(code::TICK),
        }
    }

    /// From here on several threads each have a window, so that a page which is visible to one
    /// hides the others' references to it. Only the first call writes anything.
    pub fn note_shared_windows(&mut self) -> io::Result<()> {
        match std::mem::replace(&mut self.has_shared_windows, true) {
            true => Ok(()),
            false => self.code(code::SHARED_WINDOWS),
        }
    }

    /// What has been flushed can be read, whatever becomes of the rest.
    pub fn flush(&mut self) -> io::Result<()> {
        self.sink.flush()
    }

    /// Marks the trace as complete.
    pub fn finish(mut self) -> io::Result<()> {
        self.code(code::END)?;
        self.flush()
    }

    fn birth(&mut self, code: u64, page: Page, job: Job, label: Label) -> io::Result<()> {
        self.about(code, page)?;
        self.number(job.index() as u64)?;
        let last_label = std::mem::replace(&mut self.last_label, label);
        self.number(zigzag(last_label, label))
    }

    fn about(&mut self, code: u64, page: Page) -> io::Result<()> {
        self.code(code)?;
        let step = self.step_to(page);
        self.number(step)
    }

    fn code(&mut self, code: u64) -> io::Result<()> {
        self.number(code << 2 | kind::OTHER)
    }

    #[inline]
    fn step_to(&mut self, page: Page) -> u64 {
        let page = page.index() as u64;
        zigzag(std::mem::replace(&mut self.last_page, page), page)
    }

    fn text(&mut self, text: &[u8]) -> io::Result<()> {
        self.number(text.len() as u64)?;
        self.sink.write_all(text)
    }

    #[inline]
    fn number(&mut self, mut number: u64) -> io::Result<()> {
        while number >= 0x80 {
            self.sink.write_all(&[number as u8 | 0x80])?;
            number >>= 7;
        }
        self.sink.write_all(&[number as u8])
    }
}
