//! The log on standard error.

use std::io::{self, Write};
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use crossbeam_channel::Sender;
use tracing::Level;
use tracing_subscriber::fmt::writer::BoxMakeWriter;

use crate::linux::sys::{signals, spawn};

/// How many of a daemon's lines may wait for their reader. Later ones are dropped.
const WAITING_LINES: usize = 10_000;
const PATIENCE_AT_THE_END: Duration = Duration::from_secs(1);

/// The sender is dropped once the line is written.
type Line = (Vec<u8>, Option<Sender<()>>);

/// Queues a daemon's log lines, so that no job waits for a log that nobody reads.
/// `tracing-appender` would panic at the limit on threads.
pub(crate) struct Queue(Sender<Line>);

impl Queue {
    fn start() -> io::Result<Self> {
        let (queue, lines) = crossbeam_channel::bounded::<Line>(WAITING_LINES);
        // This avoids `Stderr`, whose lock would stay held while the write is blocked.
        let write =
            move || lines.iter().for_each(|line| _ = nix::unistd::write(io::stderr(), &line.0));
        let thread = thread::Builder::new().name("upager-log".into());
        signals::shielded(|| thread.spawn(write))?.map_err(spawn::name_task_limit)?;
        Ok(Self(queue))
    }
}

impl Write for &Queue {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        _ = self.0.try_send((line.into(), None));
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Waits a moment for the lines that are left.
impl Drop for Queue {
    fn drop(&mut self) {
        let (mark, passed) = crossbeam_channel::bounded(0);
        _ = self.0.try_send((Vec::new(), Some(mark)));
        _ = passed.recv_timeout(PATIENCE_AT_THE_END);
    }
}

/// Starts the log. Keep the result until the program ends, since dropping it flushes the queue.
pub(crate) fn start(verbosity: u8, is_daemon: bool) -> io::Result<Option<Queue>> {
    let quiet = if is_daemon { Level::INFO } else { Level::ERROR };
    let level = [quiet, Level::DEBUG, Level::TRACE][usize::from(verbosity.min(2))];
    let queue = is_daemon.then(Queue::start).transpose()?;
    let writer = match &queue {
        Some(Queue(lines)) => BoxMakeWriter::new(Arc::new(Queue(lines.clone()))),
        None => BoxMakeWriter::new(io::stderr),
    };
    // The subscriber would report a failed write with `eprintln!`, which then panics. A failure to
    // install it is ignored, since a program that embeds upager may have its own.
    let log = tracing_subscriber::fmt().with_max_level(level).with_writer(writer);
    drop(log.log_internal_errors(false).try_init());
    Ok(queue)
}
