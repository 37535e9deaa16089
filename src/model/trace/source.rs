//! Where a trace's bytes come from: a file, a pipe or a typed string, compressed or not.

use std::fs::File;
use std::io::{self, Cursor, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use super::error::Problem;
use super::input::{Bytes, Input, peek};
use super::{About, Options, Preload, Reader, Trace, TraceError, text};
use crate::model::lock;

#[derive(Clone, Debug)]
enum Origin {
    Path(PathBuf),
    Stdin,
    Typed(Arc<[u8]>),
    /// The copy of a pipe.
    Spool(Arc<Mutex<File>>),
}

#[derive(Clone, Debug)]
pub struct Source {
    name: String,
    origin: Origin,
    options: Options,
}

impl Source {
    /// `-` is standard input.
    pub fn file(path: &Path, options: Options) -> Self {
        match path == Path::new("-") {
            true => Self { name: "standard input".into(), origin: Origin::Stdin, options },
            false => Self {
                name: path.display().to_string(),
                origin: Origin::Path(path.into()),
                options,
            },
        }
    }

    pub fn typed(text: impl AsRef<[u8]>, options: Options) -> Self {
        Self::in_memory("typed string", text, options)
    }

    pub fn in_memory(name: &str, bytes: impl AsRef<[u8]>, options: Options) -> Self {
        Self { name: name.into(), origin: Origin::Typed(bytes.as_ref().into()), options }
    }

    /// The same trace, after references that put `preload` into memory.
    pub fn preloaded(self, preload: Preload) -> Self {
        Self { options: Options { preload, ..self.options }, ..self }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// Starts to stream the trace. A pipe opens only once, unless it was [`Self::rereadable`].
    pub fn open(&self) -> Result<Reader, TraceError> {
        let reader = self.content().and_then(|input| Reader::new(&self.name, input, &self.options));
        reader.map_err(|problem| problem.in_file(&self.name))
    }

    /// Reads all of the trace into memory.
    pub fn load(&self) -> Result<Trace, TraceError> {
        self.load_while(|_| true)
    }

    /// The same, but only as far as `go_on` says after each chunk.
    pub fn load_while(&self, go_on: impl FnMut(&About) -> bool) -> Result<Trace, TraceError> {
        Trace::load(self.open()?, go_on)
    }

    /// The same trace, fit to be opened many times: a pipe is copied to an unnamed file.
    pub fn rereadable(&self) -> Result<Self, TraceError> {
        match &self.origin {
            Origin::Typed(_) | Origin::Spool(_) => return Ok(self.clone()),
            Origin::Path(path) if path.is_file() => return Ok(self.clone()),
            Origin::Path(_) | Origin::Stdin => {}
        }
        // A pipe of binary rubbish is refused by its start, before it fills the disk.
        let spool = || -> Result<File, Problem> {
            let (head, mut bytes) = peek(self.raw()?)?;
            if let Ok(start) = Input::new(Box::new(Cursor::new(head)))
                && !text::is_text(&start.head)
            {
                Reader::new(&self.name, start, &self.options)?;
            }
            let copied = tempfile::tempfile()
                .and_then(|mut file| io::copy(&mut bytes, &mut file).map(|_| file));
            copied.map_err(|error| {
                Problem::new(format!("cannot copy it to $TMPDIR, to read it twice: {error}"))
            })
        };
        let file = spool().map_err(|problem| problem.in_file(&self.name))?;
        Ok(Self { origin: Origin::Spool(Arc::new(Mutex::new(file))), ..self.clone() })
    }

    pub(super) fn content(&self) -> Result<Input, Problem> {
        Input::new(self.raw()?)
    }

    fn raw(&self) -> Result<Bytes, Problem> {
        Ok(match &self.origin {
            Origin::Path(path) if path.is_dir() => {
                return Err(Problem::new("it is a directory; name the traces in it"));
            }
            Origin::Path(path) => Box::new(File::open(path)?),
            Origin::Stdin => Box::new(io::stdin()),
            Origin::Typed(text) => Box::new(Cursor::new(text.clone())),
            Origin::Spool(file) => Box::new(SpoolReader { file: file.clone(), offset: 0 }),
        })
    }
}

struct SpoolReader {
    file: Arc<Mutex<File>>,
    offset: u64,
}

impl Read for SpoolReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut file = lock(&self.file);
        file.seek(SeekFrom::Start(self.offset))?;
        let length = file.read(buffer)?;
        self.offset += length as u64;
        Ok(length)
    }
}
