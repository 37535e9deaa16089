//! Starts a child that waits, before its exec, until it is traced and may run.

use std::ffi::{CString, OsString};
use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU8, Ordering};

use nix::errno::Errno;
use nix::fcntl::OFlag;
use nix::sys::personality::{self, Persona};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::unistd::{self, ForkResult, Gid, Pid, Uid};

use super::seccomp::Filter;
use super::signals;

#[derive(Clone, Debug)]
pub(crate) struct Identity {
    pub user: Uid,
    pub group: Gid,
    pub groups: Vec<Gid>,
}

/// What to start, and how.
#[derive(Debug, Default)]
pub(crate) struct Program {
    pub command: Vec<OsString>,
    /// Standard input, output and error, where they are not upager's own.
    pub streams: [Option<OwnedFd>; 3],
    pub identity: Option<Identity>,
    /// Variables to set, beside upager's own.
    pub variables: Vec<(OsString, OsString)>,
    pub randomize_addresses: bool,
    /// It runs with no pager, and ends with the thread that started it.
    pub is_unpaged: bool,
}

/// Why a child did not become the program.
#[derive(Clone, Copy, Debug)]
pub(crate) enum StartFailure {
    Preparing(Errno),
    Exec(Errno),
}

pub(crate) struct Child {
    pub pid: Pid,
    gate: Option<File>,
    failure: File,
}

impl Child {
    pub fn release(&mut self) {
        if let Some(mut gate) = self.gate.take() {
            // A child that was killed meanwhile is reported by wait.
            _ = gate.write_all(&[1]);
        }
    }

    /// Ask once the child has ended.
    pub fn failure(&mut self) -> Option<StartFailure> {
        let mut code = [0; 4];
        self.failure.read_exact(&mut code).ok()?;
        Some(match i32::from_ne_bytes(code) {
            errno @ 0.. => StartFailure::Exec(Errno::from_raw(errno)),
            errno => StartFailure::Preparing(Errno::from_raw(-errno)),
        })
    }
}

/// Lets upager hold descriptors for many processes, and returns the limits that it was started with.
pub(crate) fn raise_descriptor_limit() -> (u64, u64) {
    static ORIGINAL: OnceLock<(u64, u64)> = OnceLock::new();
    *ORIGINAL.get_or_init(|| {
        let (soft, hard) = getrlimit(Resource::RLIMIT_NOFILE).expect("the resource exists");
        _ = setrlimit(Resource::RLIMIT_NOFILE, hard, hard);
        (soft, hard)
    })
}

/// Returns the personality that the thread had.
fn fix_addresses() -> nix::Result<Persona> {
    personality::set(personality::get()? | Persona::ADDR_NO_RANDOMIZE)
}

/// Whether address randomisation can be turned off, which Docker does not allow.
pub(crate) fn can_fix_addresses() -> bool {
    fix_addresses().and_then(personality::set).is_ok()
}

/// Adds the remedy to an error from starting a thread or a process.
pub(crate) fn name_task_limit(error: io::Error) -> io::Error {
    const REACHED: &str = "the limit on threads and processes is reached; raise `ulimit -u`, or the cgroup's pids.max";
    if error.raw_os_error() == Some(libc::EAGAIN) { io::Error::other(REACHED) } else { error }
}

/// A bit for each standard descriptor that upager was started without.
static CLOSED_STREAMS: AtomicU8 = AtomicU8::new(0);

/// It runs before Rust's runtime, which opens /dev/null in their place.
#[used]
#[unsafe(link_section = ".init_array")]
static NOTE_CLOSED_STREAMS: extern "C" fn() = {
    extern "C" fn note() {
        // SAFETY: no pointer is passed.
        let closed = (0..3).filter(|&number| unsafe { libc::fcntl(number, libc::F_GETFD) } < 0);
        CLOSED_STREAMS.store(closed.map(|number| 1 << number).sum(), Ordering::Relaxed);
    }
    note
};

pub(crate) fn spawn(program: &Program, filter: Option<&Filter>) -> io::Result<Child> {
    let arguments = c_strings(program.command.iter().cloned())?;
    let kept = std::env::vars_os()
        .filter(|(name, _)| program.variables.iter().all(|(set, _)| set != name));
    let variables = kept.chain(program.variables.iter().cloned());
    let variables = c_strings(variables.map(|(name, value)| [name, value].join("=".as_ref())))?;
    let (argument_list, variable_list) = (pointers(&arguments), pointers(&variables));
    let (inherited, limits) = (signals::inherited(), raise_descriptor_limit());
    let is_missing = is_on_no_path(program);
    let (gate_out, gate_in) = unistd::pipe2(OFlag::O_CLOEXEC)?;
    let (failure_out, failure_in) = unistd::pipe2(OFlag::O_CLOEXEC | OFlag::O_NONBLOCK)?;

    // SAFETY: the child allocates nothing and takes no lock before it execs or exits.
    let forked = unsafe { unistd::fork() }.map_err(|errno| name_task_limit(errno.into()))?;
    if let ForkResult::Parent { child } = forked {
        return Ok(Child { pid: child, gate: Some(gate_in.into()), failure: failure_out.into() });
    }
    drop(gate_in);
    if unistd::read(&gate_out, &mut [0]) == Ok(1) {
        let code = match prepare(program, filter, limits).and_then(|()| inherited.restore()) {
            Err(errno) => -(errno as i32),
            Ok(()) => {
                // SAFETY: both lists are of C strings, and end with a null.
                unsafe {
                    libc::execvpe(argument_list[0], argument_list.as_ptr(), variable_list.as_ptr())
                };
                if is_missing { libc::ENOENT } else { Errno::last_raw() }
            }
        };
        _ = unistd::write(&failure_in, &code.to_ne_bytes());
    }
    // SAFETY: it ends the child without running the parent's exit handlers.
    unsafe { libc::_exit(127) }
}

/// `execvp` says "permission denied" of any missing command if one directory is closed to the user.
fn is_on_no_path(program: &Program) -> bool {
    let (name, Some(path)) = (&program.command[0], std::env::var_os("PATH")) else { return false };
    !name.as_bytes().contains(&b'/')
        && std::env::split_paths(&path).all(|directory| !directory.join(name).exists())
}

fn prepare(
    program: &Program,
    filter: Option<&Filter>,
    (soft, hard): (u64, u64),
) -> nix::Result<()> {
    for (number, stream) in (0..).zip(&program.streams) {
        if let Some(stream) = stream {
            // SAFETY: the standard streams belong to no Rust value.
            Errno::result(unsafe { libc::dup2(stream.as_raw_fd(), number) })?;
        } else if CLOSED_STREAMS.load(Ordering::Relaxed) >> number & 1 != 0 {
            // SAFETY: the same.
            unsafe { libc::close(number) };
        }
    }
    setrlimit(Resource::RLIMIT_NOFILE, soft, hard)?;
    if !program.randomize_addresses {
        // Where this is refused, the result has a note.
        _ = fix_addresses();
    }
    if !program.is_unpaged {
        // A huge page would make 512 pages resident at once.
        nix::sys::prctl::set_thp_disable(true)?;
        // SAFETY: no pointer is passed. A kernel that does not know this has nothing to turn off.
        unsafe { libc::prctl(libc::PR_SET_MEMORY_MERGE, 0, 0, 0, 0) };
    }
    filter.map_or(Ok(()), Filter::install)?;
    if let Some(identity) = &program.identity {
        unistd::setgroups(&identity.groups)?;
        unistd::setgid(identity.group)?;
        unistd::setuid(identity.user)?;
    }
    if program.is_unpaged {
        // This comes after the change of user, which would clear it.
        nix::sys::prctl::set_pdeathsig(nix::sys::signal::Signal::SIGKILL)?;
    }
    Ok(())
}

fn c_strings(words: impl Iterator<Item = OsString>) -> io::Result<Vec<CString>> {
    words.map(|word| Ok(CString::new(word.as_bytes())?)).collect()
}

fn pointers(strings: &[CString]) -> Vec<*const libc::c_char> {
    strings.iter().map(|string| string.as_ptr()).chain([std::ptr::null()]).collect()
}
