//! Where a trace's bytes come from: a file, a pipe or a typed string, compressed or not.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::error::Problem;
use super::{Options, Reader, Trace, TraceError, text};

pub(super) type Bytes = Box<dyn Read + Send>;

/// How much of a trace its format is detected from.
const HEAD: u64 = 64 << 10;
/// How many compressions may be nested.
const MAX_LAYERS: usize = 3;

#[derive(Clone, Debug)]
enum Origin {
    Path(PathBuf),
    Stdin,
    Typed(Arc<[u8]>),
    /// The copy of a pipe.
    Spool(Arc<File>),
}

#[derive(Clone, Debug)]
pub(crate) struct Source {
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
        Self { name: "typed string".into(), origin: Origin::Typed(text.as_ref().into()), options }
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
        Trace::load(self.open()?)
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
        Ok(Self { origin: Origin::Spool(Arc::new(file)), ..self.clone() })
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

/// Decompressed bytes.
pub(super) struct Input {
    /// A copy of the first bytes.
    pub head: Vec<u8>,
    /// All bytes, from the first.
    pub bytes: Bytes,
}

impl Input {
    fn new(mut raw: Bytes) -> Result<Self, Problem> {
        for _ in 0..=MAX_LAYERS {
            let (head, bytes) = peek(raw)?;
            let refuse = |kind| {
                Err(Problem::new(format!("it is {kind}; unpack it, or use gzip, zstd or xz")))
            };
            raw = match head[..] {
                [0x1f, 0x8b, 8, ..] => labelled("gzip", flate2::read::MultiGzDecoder::new(bytes)),
                [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                    let mut decoder = zstd::Decoder::new(bytes)?;
                    // Published traces are often packed with `zstd --long`.
                    decoder.window_log_max(31)?;
                    labelled("zstd", decoder)
                }
                [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => {
                    labelled("xz", liblzma::read::XzDecoder::new_multi_decoder(bytes))
                }
                [b'P', b'K', 3, 4, ..] => return refuse("a zip archive or a spreadsheet"),
                [b'B', b'Z', b'h', _, 0x31, 0x41, ..] => return refuse("packed with bzip2"),
                _ if head.get(257..262) == Some(b"ustar") && head.contains(&0) => {
                    return refuse("a tar archive");
                }
                _ => return Ok(Self { head, bytes }),
            };
        }
        Err(Problem::new(format!("it is compressed more than {MAX_LAYERS} times over; unpack it")))
    }

    /// Whether there may be more than the head.
    pub fn is_long(&self) -> bool {
        self.head.len() as u64 == HEAD
    }

    /// The same input, read through `filter`.
    pub fn through(self, filter: impl FnOnce(Bytes) -> Bytes) -> Result<Self, Problem> {
        let (head, bytes) = peek(filter(self.bytes))?;
        Ok(Self { head, bytes })
    }
}

fn peek(mut bytes: Bytes) -> io::Result<(Vec<u8>, Bytes)> {
    let mut head = Vec::new();
    bytes.by_ref().take(HEAD).read_to_end(&mut head)?;
    // A terminal would wait for more after its end of file.
    let rest: Bytes = if (head.len() as u64) < HEAD { Box::new(io::empty()) } else { bytes };
    Ok((head.clone(), Box::new(Cursor::new(head).chain(rest))))
}

/// Makes a decoder's errors say what was being decoded.
fn labelled(kind: &'static str, decoder: impl Read + Send + 'static) -> Bytes {
    struct Labelled<R>(&'static str, R);
    impl<R: Read> Read for Labelled<R> {
        fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
            self.1.read(buffer).map_err(|error| match error.raw_os_error() {
                Some(_) => error,
                None => io::Error::other(format!(
                    "its {} data is truncated or corrupt: {error}",
                    self.0
                )),
            })
        }
    }
    Box::new(Labelled(kind, decoder))
}

struct SpoolReader {
    file: Arc<File>,
    offset: u64,
}

impl Read for SpoolReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.file.read_at(buffer, self.offset)?;
        self.offset += length as u64;
        Ok(length)
    }
}
