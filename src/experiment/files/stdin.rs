//! upager's standard input, given to each run from its start.

use std::fs::File;
use std::io::{self, ErrorKind, PipeWriter, Read, Seek, SeekFrom, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::{FileExt, FileTypeExt};
use std::path::Path;
use std::thread;

use anyhow::Context;
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use super::cannot_keep;
use crate::linux::sys::signals;

/// A pipe that is silent for longer than this, or brings more than that, may never end. The runs
/// then start without waiting for its end.
const PATIENCE_MILLISECONDS: u16 = 2000;
const MOST_COPIED_AHEAD: u64 = 1 << 30;
const BLOCK: usize = 64 << 10;

pub(crate) enum Input {
    /// Standard input is a terminal, whose user would have to type everything again, so the runs
    /// get none.
    Nothing,
    File {
        file: File,
        start: u64,
    },
    /// Each run reads a pipe, which gets the copy and then whatever else arrives.
    Open(Spool),
}

pub(crate) struct Spool {
    source: File,
    copy: File,
    length: u64,
    has_ended: bool,
}

impl Input {
    /// A copy, if one is needed, goes into `directory`.
    pub fn capture(directory: &Path) -> anyhow::Result<Self> {
        let input =
            io::stdin().as_fd().try_clone_to_owned().context("cannot read standard input")?;
        Self::of(input.into(), directory)
            .map_err(|cause| cannot_keep("standard input", directory, cause))
    }

    fn of(mut source: File, directory: &Path) -> io::Result<Self> {
        let kind = source.metadata()?.file_type();
        if kind.is_file() || kind.is_block_device() {
            return Ok(Self::File { start: source.stream_position()?, file: source });
        }
        if !kind.is_fifo() && !kind.is_socket() {
            return Ok(Self::Nothing);
        }
        let copy = tempfile::tempfile_in(directory)?;
        let mut copy = Spool { source, copy, length: 0, has_ended: false };
        while !copy.has_ended && copy.length < MOST_COPIED_AHEAD && copy.is_ready()? {
            copy.extend()?;
        }
        // A file comes in the same pieces every time, so the program's references repeat.
        Ok(if copy.has_ended { Self::File { file: copy.copy, start: 0 } } else { Self::Open(copy) })
    }

    /// As [`Self::lend`]. Without an input, the program reads upager's own.
    pub fn lend_if_any<T>(
        input: Option<&mut Self>,
        run: impl FnOnce(Option<OwnedFd>) -> anyhow::Result<T>,
    ) -> anyhow::Result<T> {
        match input {
            Some(input) => input.lend(|stdin| run(Some(stdin))),
            None => run(None),
        }
    }

    /// Calls `run` with the descriptor that a program is to read.
    pub fn lend<T>(&mut self, run: impl FnOnce(OwnedFd) -> anyhow::Result<T>) -> anyhow::Result<T> {
        match self {
            Self::Nothing => run(File::open("/dev/null")?.into()),
            Self::File { file, start } => {
                file.seek(SeekFrom::Start(*start))?;
                run(file.try_clone()?.into())
            }
            Self::Open(copy) => thread::scope(|scope| {
                let (reader, writer) = io::pipe()?;
                // This thread blocks all signals, which the tracer must receive.
                let start = || thread::Builder::new().spawn_scoped(scope, || copy.feed(writer));
                let feeder = signals::shielded(start)?
                    .context("cannot start a thread; see whether `ulimit -u` allows one more")?;
                let result = run(reader.into());
                let fed = feeder.join().expect("feeding does not panic");
                fed.context("cannot pass standard input on").and(result)
            }),
        }
    }
}

impl Spool {
    fn is_ready(&self) -> io::Result<bool> {
        let mut source = [PollFd::new(self.source.as_fd(), PollFlags::POLLIN)];
        wait(&mut source, PATIENCE_MILLISECONDS.into())
    }

    fn extend(&mut self) -> io::Result<()> {
        let mut block = [0; BLOCK];
        let length = self.source.read(&mut block)?;
        self.copy.write_all_at(&block[..length], self.length)?;
        self.length += length as u64;
        self.has_ended = length == 0;
        Ok(())
    }

    /// Returns at the end of the input, or when the program has closed its end.
    fn feed(&mut self, mut pipe: PipeWriter) -> io::Result<()> {
        let (mut block, mut sent) = ([0; BLOCK], 0);
        while sent < self.length || !self.has_ended {
            if sent == self.length {
                let mut ends = [
                    PollFd::new(pipe.as_fd(), PollFlags::empty()),
                    PollFd::new(self.source.as_fd(), PollFlags::POLLIN),
                ];
                wait(&mut ends, PollTimeout::NONE)?;
                if ends[0].any() != Some(false) {
                    break;
                }
                self.extend()?;
            }
            let length = self.copy.read_at(&mut block, sent)?;
            match pipe.write_all(&block[..length]) {
                Err(error) if error.kind() == ErrorKind::BrokenPipe => break,
                written => written?,
            }
            sent += length as u64;
        }
        Ok(())
    }
}

/// Returns whether anything happened in time.
fn wait(descriptors: &mut [PollFd], timeout: PollTimeout) -> io::Result<bool> {
    loop {
        match poll(descriptors, timeout) {
            Err(Errno::EINTR) => {}
            ready => return Ok(ready? > 0),
        }
    }
}
