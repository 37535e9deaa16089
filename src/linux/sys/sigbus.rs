//! `SIGBUS`: faults that a userfaultfd raises in the thread that took them, and copies from a
//! mapped file that cannot be read.

use std::sync::OnceLock;

use libc::{c_int, c_void, siginfo_t};
use nix::errno::Errno;
use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, Signal, sigaction};

use super::arch::{self, FaultContext};
use super::uffd::Message;
use crate::machine::address::Address;

/// Takes the fault and a fingerprint of the thread's registers. Returns whether the thread may try again.
pub(crate) type Serve = fn(Message, u64) -> bool;

static PREVIOUS: OnceLock<nix::Result<SigHandler>> = OnceLock::new();
static SERVE: OnceLock<Serve> = OnceLock::new();
static RESCUE: OnceLock<fn(usize) -> bool> = OnceLock::new();

/// Only the first call has an effect. What `serve` refuses goes to the handler that was there.
pub(crate) fn catch(serve: Serve) -> nix::Result<()> {
    SERVE.get_or_init(|| serve);
    install()
}

/// The same for `rescue`, which takes only the address and is asked first.
pub(super) fn catch_in_copies(rescue: fn(usize) -> bool) -> nix::Result<()> {
    RESCUE.get_or_init(|| rescue);
    install()
}

fn install() -> nix::Result<()> {
    // No other handler may touch a region while this one has the pager's lock.
    let action = SigAction::new(SigHandler::SigAction(handle), SaFlags::empty(), SigSet::all());
    // SAFETY: the handler does more than is safe at any instruction, but only for a touch of a
    // region, which neither the allocator nor the pager makes.
    let install = || unsafe { sigaction(Signal::SIGBUS, &action) }.map(|old| old.handler());
    PREVIOUS.get_or_init(install).map(drop)
}

extern "C" fn handle(signal: c_int, info: *mut siginfo_t, context: *mut c_void) {
    // Another thread is just recording the previous handler. Returning lets the fault happen again.
    let Some(&Ok(previous)) = PREVIOUS.get() else { return };
    // SAFETY: with SA_SIGINFO the kernel passes both, and they outlive the handler.
    let (code, address, state) =
        unsafe { ((*info).si_code, (*info).si_addr(), &*context.cast::<libc::ucontext_t>()) };
    let (FaultContext { access, was_present, position }, errno) =
        (arch::read_fault(state), Errno::last());
    let message = Message {
        address: Address(address.addr() as u64),
        access,
        was_protected: was_present,
        thread: nix::unistd::gettid().as_raw() as u32,
    };
    let is_fault = code == libc::BUS_ADRERR;
    match previous {
        _ if is_fault && RESCUE.get().is_some_and(|rescue| rescue(address.addr())) => {}
        _ if is_fault && SERVE.get().is_some_and(|serve| serve(message, position)) => {}
        SigHandler::SigAction(handler) => handler(signal, info, context),
        SigHandler::Handler(handler) => handler(signal),
        SigHandler::SigIgn if code <= libc::SI_USER => {}
        // SAFETY: the default action runs no code. It ends the process as this handler returns.
        _ => unsafe {
            libc::signal(signal, libc::SIG_DFL);
            libc::raise(signal);
        },
    }
    errno.set();
}
