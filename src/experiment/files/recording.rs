//! Traces of live runs: writing one, and reading one as the future.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use anyhow::Context;
use tempfile::NamedTempFile;

use super::{Streams, cannot_keep};
use crate::experiment::console::{ProgressLine, tell_warnings};
use crate::experiment::limiter::{Limiter, Paged, Run};
use crate::experiment::options::{Command, PagerOptions};
use crate::experiment::supervisor::Schedule;
use crate::experiment::{Usage, directory_of, refuse};
use crate::linux::pager::{Future, Settings};
use crate::machine::address::PAGE;
use crate::model::policy::Needs;
use crate::model::trace::{self, Source, Writer};

/// A trace file. It takes an old one's place once the program runs, and grows there.
pub(crate) struct Recording {
    file: File,
    /// Its name until then; `None` for a pipe or a device.
    draft: Option<tempfile::TempPath>,
    path: PathBuf,
}

impl Recording {
    pub fn open(path: &Path) -> anyhow::Result<Self> {
        if path == Path::new("-") {
            refuse!("--trace needs a file, since standard output is the program's");
        }
        let path = path.canonicalize().unwrap_or_else(|_| path.into());
        let opened = if path.exists() && !path.is_file() {
            File::options().write(true).open(&path).map(|file| (file, None))
        } else {
            let permissions = std::os::unix::fs::PermissionsExt::from_mode(0o666);
            let draft =
                tempfile::Builder::new().permissions(permissions).tempfile_in(directory_of(&path));
            draft.map(NamedTempFile::into_parts).map(|(file, name)| (file, Some(name)))
        };
        let (file, draft) = opened
            .map_err(|error| io::Error::from(error.kind()))
            .with_context(|| format!("cannot write {}", path.display()))?;
        Ok(Self { file, draft, path })
    }

    pub fn writer(&self, settings: &Settings) -> anyhow::Result<Writer<File>> {
        let writer = self.file.try_clone().and_then(|file| writer(file, settings));
        writer.with_context(|| format!("cannot write {}", self.path.display()))
    }

    pub fn publish(self) -> io::Result<()> {
        self.draft.map_or(Ok(()), |draft| draft.persist(&self.path).map_err(|error| error.error))
    }
}

fn writer(file: File, settings: &Settings) -> io::Result<Writer<File>> {
    let config = &settings.memory;
    // Pages that are mapped ahead are touched unseen.
    let sees_nothing = !config.prefetch.is_none() && settings.shortcuts().maps_fetched;
    let sampling = trace::Sampling {
        sees: if sees_nothing { Needs::Faults } else { settings.sampling.sees() },
        sampler: settings.sampling.name().into(),
        window: settings.sampling.window,
        policy: config.policy.text().into(),
        frames: config.frames,
        seed: config.setup.seed,
        has_ticks: config.policy.build(&config.setup).wants_ticks(),
        page_size: Some(*PAGE),
    };
    Writer::new(file, Some(sampling))
}

pub(crate) fn load_future(path: &Path, settings: &Settings) -> anyhow::Result<Future> {
    let trace = Source::file(path, trace::Options::default()).load()?;
    tell_warnings(&trace.about);
    let window = trace.about.sampling.as_ref().map(|sampling| sampling.window);
    match window {
        Some(Some(_)) if window == Some(settings.sampling.window) => {
            Ok(trace.foresee().into_iter().map(|seen| (seen.label, seen.next_use)).collect())
        }
        Some(Some(window)) => Err(Usage(format!(
            "{} was recorded with --window {window}; give this run the same",
            path.display()
        ))
        .into()),
        _ => Err(Usage(format!(
            "{} was not recorded with a window; make one with upager run --trace",
            path.display()
        ))
        .into()),
    }
}

/// Runs the command with all the memory that it wants, and returns a file with its references.
pub(crate) fn record(
    command: &Command,
    pager: &PagerOptions,
    streams: Streams,
) -> anyhow::Result<(NamedTempFile, Run)> {
    record_under(pager.uncapped(pager.window.or(Some(1)))?, command, pager, streams)
}

/// The same for what a run with `settings` sees.
pub(crate) fn record_under(
    settings: Settings,
    command: &Command,
    pager: &PagerOptions,
    streams: Streams,
) -> anyhow::Result<(NamedTempFile, Run)> {
    let cannot_keep = |cause| cannot_keep("the recording", pager.directory(), cause);
    let file = NamedTempFile::new_in(pager.directory()).map_err(cannot_keep)?;
    let trace = file.reopen().and_then(|file| writer(file, &settings)).map_err(cannot_keep)?;
    let mut paged = Paged::new(settings, command.permit()?);
    paged.instruments.recorder.trace = Some(trace);
    let mut line = ProgressLine::new("recording", false);
    let mut run = paged.run(command.launch(streams), &Schedule::default(), &mut line)?;
    command.check(run.outcome.ending())?;
    run.outcome.trace_error.take().map_or(Ok(()), Err).map_err(cannot_keep)?;
    Ok((file, run))
}
