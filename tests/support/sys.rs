//! The one call of the test support that has no safe wrapper.

#![allow(unsafe_code)]

use nix::sys::signal::{SigHandler, Signal, signal};

/// A shell starts a background job with these ignored, and the tests' children would inherit that.
pub fn heed_interrupts() {
    for interrupt in [Signal::SIGINT, Signal::SIGQUIT, Signal::SIGHUP] {
        // SAFETY: no handler is installed.
        unsafe { signal(interrupt, SigHandler::SigDfl) }.expect("the signal is valid");
    }
}
