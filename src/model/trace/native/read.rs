//! Reads upager's own format, and checks that its events make sense.

use std::io::{self, BufRead, BufReader};

use rustc_hash::FxHashMap;

use super::{Header, MAX_TEXT, SIGNATURE, VERSION, code, kind, unzigzag};
use crate::model::page::{Access, Job, Label, Page};
use crate::model::trace::error::Problem;
use crate::model::trace::input::Bytes;
use crate::model::trace::numbering::check_pages;
use crate::model::trace::sink::{Decoder, Sink};
use crate::model::trace::{Event, Options, Touch};

/// Why decoding cannot go on.
enum Stop {
    End,
    CutOff,
    Corrupt(&'static str),
    Failed(Problem),
}

impl From<io::Error> for Stop {
    fn from(error: io::Error) -> Self {
        Self::Failed(error.into())
    }
}

pub(in crate::model::trace) fn decoder(
    bytes: Bytes,
    options: &Options,
    sink: &mut Sink,
) -> Result<Box<dyn Decoder>, Problem> {
    if sink.about.preloaded > 0 {
        return Err(Problem::new("upager's own traces start from empty memory; drop --preload"));
    }
    let mut native = Native {
        bytes: BufReader::with_capacity(64 << 10, bytes),
        offset: 0,
        last_page: 0,
        last_label: 0,
        pages: FxHashMap::default(),
        unused: Vec::new(),
    };
    sink.about.sampling = match native.header() {
        Ok(header) => header.sampling,
        Err(Stop::End | Stop::CutOff) => {
            return Err(Problem::new("it is truncated within its header, and holds no references"));
        }
        Err(Stop::Corrupt(cause)) => return Err(native.corrupt(cause)),
        Err(Stop::Failed(problem)) => return Err(problem),
    };
    let recorded = sink.about.sampling.as_ref().and_then(|sampling| sampling.page_size);
    if options
        .page_size
        .is_some_and(|size| size != recorded.unwrap_or(Options::default().bytes_per_page()))
    {
        return Err(Problem::new(
            "upager's own traces hold pages, not addresses; drop --page-size",
        ));
    }
    sink.about.has_addresses = sink.about.sampling.is_some();
    Ok(Box::new(native))
}

struct Native {
    bytes: BufReader<Bytes>,
    offset: u64,
    last_page: u64,
    last_label: Label,
    /// Maps the writer's page numbers, which may have gaps, to ours.
    pages: FxHashMap<u64, Page>,
    unused: Vec<Page>,
}

impl Decoder for Native {
    fn decode(&mut self, sink: &mut Sink) -> Result<bool, Problem> {
        while !sink.pages.is_full() {
            let start = self.offset;
            match self.record(sink) {
                Ok(()) => continue,
                Err(Stop::End) if self.bytes.fill_buf()?.is_empty() => {}
                Err(Stop::End) => return Err(self.corrupt("there is data after the end")),
                Err(Stop::CutOff) => sink.warn(Problem::new(format!(
                    "it is truncated, as when a run is killed; read up to its last whole event, \
                     at byte {start}"
                ))),
                Err(Stop::Corrupt(cause)) => return Err(self.corrupt(cause)),
                Err(Stop::Failed(problem)) => return Err(problem),
            }
            return Ok(false);
        }
        Ok(true)
    }
}

impl Native {
    fn corrupt(&self, cause: &str) -> Problem {
        Problem::new(format!("it is corrupt at byte {}: {cause}", self.offset))
    }

    fn header(&mut self) -> Result<Header, Stop> {
        for &expected in SIGNATURE {
            if self.byte()? != expected {
                return Err(Stop::Failed(Problem::new("it is not in upager's own format")));
            }
        }
        match self.number()? {
            VERSION => serde_json::from_str(&self.text()?).map_err(|_| Stop::Corrupt("bad header")),
            version => Err(Stop::Failed(Problem::new(format!(
                "it has version {version} of upager's format, and this upager reads version \
                 {VERSION}; update upager"
            )))),
        }
    }

    #[inline]
    fn record(&mut self, sink: &mut Sink) -> Result<(), Stop> {
        let first = self.number()?;
        let access = match first & 3 {
            kind::READ => Access::Read,
            kind::WRITE => Access::Write,
            kind::OTHER => return self.event(first >> 2, sink),
            _ => return Err(Stop::Corrupt("unknown kind of record")),
        };
        let page = self.page_at(first >> 2)?;
        sink.pages.chunk.references.push(Touch::new(page, access));
        Ok(())
    }

    fn event(&mut self, code: u64, sink: &mut Sink) -> Result<(), Stop> {
        let event = match code {
            code::END => return Err(Stop::End),
            code::NEW_JOB if sink.about.jobs.len() >= usize::from(u16::MAX) => {
                return Err(Stop::Corrupt("too many jobs"));
            }
            code::NEW_JOB => {
                sink.about.jobs.push(self.text()?);
                return Ok(());
            }
            code::SHARED_WINDOWS => {
                sink.about.has_shared_windows = true;
                return Ok(());
            }
            code::NEW_PAGE | code::INHERITED => self.birth(code, sink.about.jobs.len())?,
            code::DIRTIED => Event::Dirtied(self.page()?),
            code::WIRE_READ => Event::Wire(self.page()?, Access::Read),
            code::WIRE_WRITE => Event::Wire(self.page()?, Access::Write),
            code::GRANT => Event::Grant(self.page()?),
            code::UNWIRE => Event::Unwire(self.page()?),
            code::DISCARD => {
                let page = self.page()?;
                self.pages.remove(&self.last_page);
                self.unused.push(page);
                Event::Discard(page)
            }
            code::TICK => Event::Tick,
            _ => return Err(Stop::Corrupt("unknown event")),
        };
        sink.pages.chunk.push_event(event);
        Ok(())
    }

    fn birth(&mut self, code: u64, jobs: usize) -> Result<Event, Stop> {
        self.last_page = unzigzag(self.last_page, self.number()?);
        let job = match self.number()? {
            job if job < jobs as u64 => Job::new(job as usize),
            _ => return Err(Stop::Corrupt("a page of an unknown job")),
        };
        let label = unzigzag(self.last_label, self.number()?);
        self.last_label = label;
        let from = (code == code::INHERITED).then(|| self.number()).transpose()?;
        let from = from.map(|from| self.known(from)).transpose()?;
        let page = self.unused.pop().unwrap_or(Page::new(self.pages.len()));
        if self.pages.insert(self.last_page, page).is_some() {
            return Err(Stop::Corrupt("a new page has the number of another"));
        }
        check_pages(self.pages.len()).map_err(Stop::Failed)?;
        Ok(match from {
            Some(from) => Event::Inherited { page, job, label, from },
            None => Event::NewPage { page, job, label },
        })
    }

    fn page(&mut self) -> Result<Page, Stop> {
        let step = self.number()?;
        self.page_at(step)
    }

    #[inline]
    fn page_at(&mut self, step: u64) -> Result<Page, Stop> {
        self.last_page = unzigzag(self.last_page, step);
        self.known(self.last_page)
    }

    #[inline]
    fn known(&self, number: u64) -> Result<Page, Stop> {
        self.pages.get(&number).copied().ok_or(Stop::Corrupt("an unknown page is used"))
    }

    fn text(&mut self) -> Result<String, Stop> {
        let length = self.number()?;
        if length > MAX_TEXT as u64 {
            return Err(Stop::Corrupt("a text is too long"));
        }
        let bytes: Vec<u8> = (0..length).map(|_| self.byte()).collect::<Result<_, _>>()?;
        Ok(String::from_utf8_lossy(&bytes).into_owned())
    }

    #[inline]
    fn number(&mut self) -> Result<u64, Stop> {
        let mut number = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.byte()?;
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(number);
            }
        }
        Err(Stop::Corrupt("a number is too long"))
    }

    #[inline]
    fn byte(&mut self) -> Result<u8, Stop> {
        let Some(&byte) = self.bytes.fill_buf()?.first() else { return Err(Stop::CutOff) };
        self.bytes.consume(1);
        self.offset += 1;
        Ok(byte)
    }
}
