//! Carries out on Linux what the page machine decides, for traced programs and for regions.

#[cfg(feature = "cli")]
pub(crate) mod daemon;
pub(crate) mod pager;
pub mod region;
pub(crate) mod sampler;
pub(crate) mod space;
pub(crate) mod store;
pub(crate) mod sys;
pub(crate) mod tracer;
pub(crate) mod workers;

/// Takes the lock even if a thread has panicked with it: the panic is dealt with where it happened.
pub(crate) fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
