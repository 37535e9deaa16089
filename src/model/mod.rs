//! Paging on paper: policies, prefetchers, the frame table, traces, the simulator and fault curves.
//!
//! Nothing here knows a kernel, so this part builds for any system, and for a browser.

pub mod allocation;
pub mod curve;
pub mod distance;
pub mod frames;
pub mod generate;
pub mod multiprogram;
pub mod page;
pub mod policy;
pub mod prefetch;
pub mod sample;
pub mod simulator;
pub mod trace;
pub(crate) mod words;

pub use policy::catalog::{Catalog, Spec, split_lists};
pub use policy::exec::{Peer, PolicyFailure, Spawner};

/// Takes the lock even if a thread has panicked with it: the panic is dealt with where it happened.
pub(crate) fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}

/// Times a simulation. WebAssembly has no clock, so there it stays at 0.
pub struct Stopwatch(Option<std::time::Instant>);

impl Stopwatch {
    pub fn start() -> Self {
        Self(cfg!(not(target_family = "wasm")).then(std::time::Instant::now))
    }

    pub fn elapsed(&self) -> std::time::Duration {
        self.0.map(|start| start.elapsed()).unwrap_or_default()
    }
}
