//! A stream of bytes, decompressed, with a copy of its start to tell its format by.

use std::io::{self, Cursor, Read};

use super::error::Problem;

pub(super) type Bytes = Box<dyn Read + Send>;

/// How much of a trace its format is detected from.
const HEAD: u64 = 64 << 10;
/// How many compressions may be nested.
const MAX_LAYERS: usize = 3;

/// Decompressed bytes.
pub(super) struct Input {
    /// A copy of the first bytes.
    pub head: Vec<u8>,
    /// All bytes, from the first.
    pub bytes: Bytes,
}

impl Input {
    pub fn new(mut raw: Bytes) -> Result<Self, Problem> {
        for _ in 0..=MAX_LAYERS {
            let (head, bytes) = peek(raw)?;
            let refuse = |kind| {
                Err(Problem::new(format!("it is {kind}; unpack it, or use gzip, zstd or xz")))
            };
            raw = match head[..] {
                [0x1f, 0x8b, 8, ..] => labelled("gzip", flate2::read::MultiGzDecoder::new(bytes)),
                #[cfg(all(feature = "cli", not(target_family = "wasm")))]
                [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                    let mut decoder = zstd::Decoder::new(bytes)?;
                    // Published traces are often packed with `zstd --long`.
                    decoder.window_log_max(31)?;
                    labelled("zstd", decoder)
                }
                #[cfg(all(feature = "cli", not(target_family = "wasm")))]
                [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => {
                    labelled("xz", liblzma::read::XzDecoder::new_multi_decoder(bytes))
                }
                #[cfg(target_family = "wasm")]
                [0x28, 0xb5, 0x2f, 0xfd, ..]
                | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..]
                | [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => {
                    return Err(Problem::new(
                        "a browser cannot read zstd or xz; unpack it, or use gzip",
                    ));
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

    /// Whether it ends with a whole record of `size` bytes, as far as the head shows.
    pub fn has_whole_records(&self, size: usize) -> bool {
        self.is_long() || self.head.len().is_multiple_of(size)
    }

    /// The same input, read through `filter`.
    pub fn through(self, filter: impl FnOnce(Bytes) -> Bytes) -> Result<Self, Problem> {
        let (head, bytes) = peek(filter(self.bytes))?;
        Ok(Self { head, bytes })
    }
}

/// A copy of the first bytes, and all bytes.
pub(super) fn peek(mut bytes: Bytes) -> io::Result<(Vec<u8>, Bytes)> {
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
