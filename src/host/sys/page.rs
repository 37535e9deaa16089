//! The surroundings that a web page gives. `web/src/worker.ts` is the other side.

#![allow(unsafe_code)]

use std::ffi::OsString;
use std::io::{self, Write};
use std::path::Path;

use crate::model::trace::{Options, Source};

/// The page numbers its inputs: first the arguments as JSON, and then a file for each name.
#[derive(serde::Deserialize)]
struct Request {
    arguments: Vec<String>,
    files: Vec<String>,
}

#[link(wasm_import_module = "page")]
unsafe extern "C" {
    safe fn length(input: usize) -> usize;
    fn read(input: usize, into: *mut u8);
    fn write(stream: u32, bytes: *const u8, length: usize);
}

fn input(number: usize) -> Vec<u8> {
    let mut bytes = vec![0; length(number)];
    // SAFETY: the page copies as many bytes as `length` has said, and the buffer has that size.
    unsafe { read(number, bytes.as_mut_ptr()) };
    bytes
}

fn request() -> Request {
    serde_json::from_slice(&input(0)).expect("the page sends a request")
}

pub(crate) fn arguments() -> Vec<OsString> {
    request().arguments.into_iter().map(Into::into).collect()
}

pub(crate) fn trace(path: &Path, options: Options) -> io::Result<Source> {
    let files = request().files;
    let at = files.iter().position(|name| path == name.as_str()).ok_or(io::ErrorKind::NotFound)?;
    Ok(Source::in_memory(&files[at], input(at + 1), options))
}

struct Stream(u32);

impl Write for Stream {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        // SAFETY: the page only reads these bytes, and only during the call.
        unsafe { write(self.0, bytes.as_ptr(), bytes.len()) };
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub(crate) fn stdout() -> impl Write {
    Stream(1)
}

pub(crate) fn stderr() -> impl Write {
    Stream(2)
}

pub(crate) fn width() -> usize {
    crate::host::USUAL_WIDTH
}

/// The page shows by itself that it is busy.
pub(crate) struct Spinner;

impl Spinner {
    pub fn start() -> Self {
        Self
    }

    pub fn add(&self, _references: u64) {}

    pub fn clear(&self) {}
}
