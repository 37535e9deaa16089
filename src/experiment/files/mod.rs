//! The files that a program under test reads and writes: its input, its output and its trace.

pub(crate) mod recording;
mod stdin;

use std::fs::File;
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::fs::FileExt;
use std::path::Path;

pub(crate) use stdin::Input;

/// A program's standard input, output and error. `None` stands for upager's own.
pub(crate) type Streams = [Option<OwnedFd>; 3];

/// The streams of a run whose output nobody wants.
pub(crate) fn without_output(stdin: Option<OwnedFd>) -> io::Result<Streams> {
    Ok([stdin, Some(File::create("/dev/null")?.into()), None])
}

/// A failure with a scratch file in the store's directory.
pub(crate) fn cannot_keep(what: &str, directory: &Path, cause: io::Error) -> anyhow::Error {
    let remedy = match cause.kind() {
        io::ErrorKind::FileTooLarge => "raise `ulimit -f`",
        _ => "name another directory with --store",
    };
    anyhow::anyhow!("cannot keep {what} in {}: {cause}; {remedy}", directory.display())
}

/// Fails if `file` cannot grow, so that a program is not blamed for what a full disk did to it.
pub(crate) fn check_room(file: &File) -> io::Result<()> {
    let metadata = file.metadata()?;
    if !metadata.is_file() {
        return Ok(());
    }
    file.write_all_at(&[0], metadata.len()).and_then(|()| file.set_len(metadata.len()))
}

/// The last bytes that a program has written to `file`, as far as they can be read.
pub(crate) fn end_of(file: &File, most: usize) -> String {
    let (mut end, length) = (vec![0; most], file.metadata().map_or(0, |file| file.len()));
    let read = file.read_at(&mut end, length.saturating_sub(most as u64)).unwrap_or(0);
    String::from_utf8_lossy(&end[..read]).into_owned()
}
