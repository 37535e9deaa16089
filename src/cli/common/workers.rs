//! The threads on which simulations run side by side.

use rayon::{ThreadBuilder, ThreadPoolBuilder};

#[cfg(target_os = "linux")]
use crate::linux::sys::signals;

/// One for each core, or as `RAYON_NUM_THREADS` says.
pub(crate) fn wanted() -> usize {
    let given = std::env::var("RAYON_NUM_THREADS").ok().and_then(|text| text.parse().ok());
    let cores = || std::thread::available_parallelism().map_or(1, usize::from);
    given.filter(|&threads| threads > 0).unwrap_or_else(cores).min(rayon::max_num_threads())
}

/// Gives rayon as many of `most` threads as can start; with none, the caller does the work.
/// Left to itself, rayon panics at the first that cannot.
pub(crate) fn start(most: usize) {
    let start_one = |_| {
        let (sender, work) = crossbeam_channel::bounded::<ThreadBuilder>(1);
        let thread = std::thread::Builder::new().name("upager-worker".into());
        let spawn = || thread.spawn(move || work.recv().map(ThreadBuilder::run)).ok();
        // These threads block all signals, which the tracer must receive.
        #[cfg(target_os = "linux")]
        signals::shielded(spawn).ok()??;
        #[cfg(not(target_os = "linux"))]
        spawn()?;
        Some(sender)
    };
    let mut idle: Vec<_> = (0..most).map_while(start_one).collect();
    let builder = match idle.len() {
        0 => ThreadPoolBuilder::new().num_threads(1).use_current_thread(),
        threads => ThreadPoolBuilder::new().num_threads(threads),
    };
    let hand_over = |work| {
        let thread = idle.pop().expect("there is a thread for each worker");
        thread.send(work).map_err(|_| std::io::ErrorKind::BrokenPipe.into())
    };
    // A program that embeds upager may have set rayon up already.
    _ = builder.spawn_handler(hand_over).build_global();
}
