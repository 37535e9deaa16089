//! Output files: opened before the work starts, and in place only once it has succeeded.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::Context;

use crate::experiment::directory_of;
use crate::host;

pub(crate) struct Output {
    path: PathBuf,
    /// `None` for standard output.
    target: Option<Target>,
}

enum Target {
    /// A pipe or a device, which cannot be replaced.
    Stream(File),
    /// An unnamed file, so that nothing is left if upager is killed.
    Draft(File),
}

impl Output {
    /// `-` is standard output.
    pub fn open(path: &Path) -> anyhow::Result<Self> {
        if path == Path::new("-") {
            return Ok(Self { path: path.into(), target: None });
        }
        // A link is followed, not replaced.
        let real = path.canonicalize().unwrap_or_else(|_| path.into());
        let is_stream = path.starts_with("/dev") && !path.starts_with("/dev/shm")
            || real.exists() && !real.is_file();
        let target = match is_stream {
            true => File::options().append(true).open(path).map(Target::Stream),
            false => tempfile::tempfile_in(directory_of(&real)).map(Target::Draft),
        };
        let target = target.with_context(|| format!("cannot write {}", path.display()))?;
        Ok(Self { path: real, target: Some(target) })
    }

    pub fn is_stdout(&self) -> bool {
        self.target.is_none()
    }

    /// Writes the whole content, and puts the file in place.
    pub fn write(
        self,
        content: impl FnOnce(&mut dyn Write) -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        let sink: Box<dyn Write> = match &self.target {
            None => Box::new(host::stdout()),
            Some(Target::Stream(file) | Target::Draft(file)) => Box::new(file),
        };
        let mut sink = BufWriter::new(sink);
        let written = content(&mut sink).and_then(|()| Ok(sink.flush()?));
        let placed = written.and_then(|()| match &self.target {
            Some(Target::Draft(draft)) => Ok(publish(draft, &self.path)?),
            _ => Ok(()),
        });
        placed.with_context(|| match self.is_stdout() {
            true => "cannot write to standard output".into(),
            false => format!("cannot write {}", self.path.display()),
        })
    }
}

fn publish(mut draft: &File, path: &Path) -> io::Result<()> {
    // Unlike `tempfile_in`, this gives the permissions of any new file.
    let mut named =
        tempfile::Builder::new().make_in(directory_of(path), |name| File::create_new(name))?;
    if let Ok(old) = path.metadata() {
        named.as_file().set_permissions(old.permissions())?;
    }
    io::Seek::rewind(&mut draft)?;
    io::copy(&mut draft, named.as_file_mut())?;
    named.persist(path)?;
    Ok(())
}

pub(crate) fn print(text: impl AsRef<[u8]>) -> anyhow::Result<()> {
    let mut stdout = host::stdout();
    let written = stdout.write_all(text.as_ref()).and_then(|()| stdout.flush());
    written.context("cannot write to standard output")
}

/// Whether the reader of our output has left, as `head` does.
pub(crate) fn is_broken_pipe(error: &anyhow::Error) -> bool {
    error
        .chain()
        .filter_map(|cause| cause.downcast_ref::<io::Error>())
        .any(|e| e.kind() == io::ErrorKind::BrokenPipe)
}
