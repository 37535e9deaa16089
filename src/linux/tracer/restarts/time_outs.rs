//! The time-outs of the calls that wait.

use std::time::{Duration, Instant};

use libc::{EAGAIN, EINPROGRESS};
use nix::errno::Errno;
use nix::sys::socket::{getsockopt, sockopt};
use nix::sys::time::TimeVal;

use crate::linux::sys::arch::calls;
use crate::linux::sys::descriptors;
use crate::linux::sys::mailbox::layout;
use crate::linux::tracer::error::Result;
use crate::linux::tracer::install::Injector;
use crate::linux::tracer::touched::Form;
use crate::linux::tracer::tracees::{Syscall, Tracees};
use crate::model::page::Access;

const SYS_IO_PGETEVENTS: i64 = linux_raw_sys::general::__NR_io_pgetevents as i64;
/// The calls that take a time-out, and fail with `EINTR` where others keep the time that is left.
pub(super) const TIMED: &[i64] = &[
    calls::SYS_epoll_wait,
    libc::SYS_epoll_pwait,
    libc::SYS_epoll_pwait2,
    libc::SYS_io_getevents,
    SYS_IO_PGETEVENTS,
    libc::SYS_io_uring_enter,
    libc::SYS_rt_sigtimedwait,
    libc::SYS_semtimedop,
];

#[derive(Clone, Copy)]
pub(super) struct TimeOut {
    pub deadline: Instant,
    /// What the call then returns, if it has moved nothing.
    pub result: i64,
}

impl TimeOut {
    /// The deadline counts from now, since there is no way to learn when the call began.
    pub fn of(tracees: &mut Tracees, call: &Syscall) -> Result<Option<Self>> {
        let [_, _, third, fourth, fifth, _] = call.arguments;
        let mut timespec = |at| -> Result<Option<Duration>> {
            Ok(tracees.words(call.space, at)?.map(|[seconds, nanoseconds]| {
                Duration::from_secs(seconds).saturating_add(Duration::from_nanos(nanoseconds))
            }))
        };
        let (time, errno) = match call.number {
            calls::SYS_epoll_wait | libc::SYS_epoll_pwait => {
                (u64::try_from(fourth as i32).ok().map(Duration::from_millis), 0)
            }
            libc::SYS_epoll_pwait2 => (timespec(fourth)?, 0),
            libc::SYS_io_getevents | SYS_IO_PGETEVENTS => (timespec(fifth)?, 0),
            libc::SYS_rt_sigtimedwait => (timespec(third)?, EAGAIN),
            libc::SYS_semtimedop => (timespec(fourth)?, EAGAIN),
            _ => of_socket(tracees, call)?.unwrap_or_default(),
        };
        let deadline = time.and_then(|time| Instant::now().checked_add(time));
        Ok(deadline.map(|deadline| Self { deadline, result: -i64::from(errno) }))
    }
}

/// `SO_RCVTIMEO` or `SO_SNDTIMEO`, and the error that it gives.
fn of_socket(tracees: &mut Tracees, call: &Syscall) -> Result<Option<(Option<Duration>, i32)>> {
    let receives = match call.number {
        libc::SYS_recvfrom
        | libc::SYS_recvmsg
        | libc::SYS_recvmmsg
        | libc::SYS_accept
        | libc::SYS_accept4 => true,
        libc::SYS_sendto
        | libc::SYS_sendmsg
        | libc::SYS_sendmmsg
        | libc::SYS_sendfile
        | libc::SYS_connect => false,
        _ => match Form::of(call) {
            Some(form) => form.access == Access::Write,
            None => return Ok(None),
        },
    };
    let number = call.arguments[0] as u32;
    let Some(protocol) = descriptors::protocol_of(call.tracee.0, number) else { return Ok(None) };
    let time = match (tracees.copy_descriptor(call.tracee, number), receives) {
        (Ok(socket), true) => getsockopt(&socket, sockopt::ReceiveTimeout).ok(),
        (Ok(socket), false) => getsockopt(&socket, sockopt::SendTimeout).ok(),
        (Err(Errno::EPERM), true) => ask_task(tracees, call, libc::SO_RCVTIMEO)?,
        (Err(Errno::EPERM), false) => ask_task(tracees, call, libc::SO_SNDTIMEO)?,
        (Err(_), _) => None,
    };
    let time = time.map(|time| Duration::new(time.tv_sec() as u64, time.tv_usec() as u32 * 1000));
    let goes_on = call.number == libc::SYS_connect && !protocol.starts_with("UNIX");
    Ok(Some((time.filter(|it| !it.is_zero()), if goes_on { EINPROGRESS } else { EAGAIN })))
}

/// Has the task itself read the option, where there is no copy of its socket to be had.
fn ask_task(tracees: &mut Tracees, call: &Syscall, option: i32) -> Result<Option<TimeVal>> {
    let value = tracees.space(call.space).annex.mailbox(layout::FOR_TRACER);
    let length = value + size_of::<TimeVal>() as u64;
    call.tracee.write(length, &size_of::<TimeVal>().to_ne_bytes())?;
    let arguments = [call.arguments[0], libc::SOL_SOCKET as u64, option as u64, value.0, length.0];
    let mut injector = Injector::after_call(call.tracee, &mut tracees.pending)?;
    let asked = injector.try_call(libc::SYS_getsockopt, &arguments)?;
    injector.finish()?;
    let time = TimeVal::new(call.tracee.peek(value)? as i64, call.tracee.peek(value + 8)? as i64);
    Ok(asked.ok().map(|_| time))
}
