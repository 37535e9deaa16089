//! What the kernel does with the buffers of a call on a descriptor.
//!
//! A `stat` could wait for a file server that is stopped in the same job, so /proc is asked.

use std::fs;
use std::io::{self, ErrorKind};

use nix::errno::Errno;

use super::stops::{Kernel, PINS_UNSEEN};
use crate::linux::sys::descriptors;
use crate::linux::sys::procfs::{self, Mounts};
use crate::linux::sys::ptrace::Tracee;
use crate::linux::tracer::error::Result;
use crate::linux::tracer::tracees::Tracees;
use crate::machine::address::Address;
use crate::machine::space::{SpaceId, ThreadId};

/// These file systems hold a buffer by plain references: for `O_DIRECT`, and in old kernels for any read.
const HOLDING_IF_DIRECT: &[&str] = &["nfs", "ceph", "lustre"];
const HOLDING_IF_OLD: &[&str] = &["9p", "fuse", "virtiofs", "cifs", "smb3"];
/// These devices, named by the start of their paths, hold a buffer while it is read into.
const HOLDING_DEVICES: &[&str] = &["/dev/fuse", "/dev/cuse"];
/// These devices hold pages that no system call names.
const UNSAFE_DEVICES: &[&str] = &["/dev/vhost-scsi", "/dev/vmci", "/dev/ublkc", "/dev/bcm-vk"];
/// These devices pin pages.
const PINNING_DEVICES: &[&str] = &[
    "/dev/infiniband/uverbs",
    "/dev/vfio/",
    "/dev/iommu",
    "/dev/vhost-vdpa",
    "/dev/video",
    "/dev/nvidia",
    "/dev/st0",
    "/dev/nst0",
];

pub(super) enum Kind {
    Plain,
    /// A read holds its buffers in a way that the pager cannot see. The string names the descriptor
    /// for the user.
    HoldsBuffers(String),
    /// `/proc/pid/mem` of this process, which cannot wait for a fault.
    Memory(ThreadId),
    /// The program must not go on, for this reason.
    Unsafe(String),
}

pub(super) struct Descriptors {
    kernel: Kernel,
    mounts: Mounts,
}

impl Descriptors {
    pub fn new(kernel: Kernel) -> Self {
        Self { kernel, mounts: Mounts::default() }
    }

    /// Whether there are files here whose reads may hold their buffers.
    pub fn may_be_opened(&mut self) -> bool {
        !self.kernel.pins_for_files
            || self.mounts.any(|system| is_one_of(system, HOLDING_IF_DIRECT))
    }

    /// Whether another process could pass the program such a descriptor, now or later.
    pub fn may_be_sent(&self) -> bool {
        let exists = |path| fs::exists(path).unwrap_or(true);
        !self.kernel.pins_for_files
            || exists("/proc/modules")
            || exists("/proc/net/tls_stat")
            || knows_any_of(HOLDING_IF_DIRECT)
    }

    pub fn kind(&mut self, tracees: &Tracees, tracee: Tracee, number: u32) -> io::Result<Kind> {
        match self.look(tracees, tracee, number) {
            Err(error) if error.kind() == ErrorKind::PermissionDenied => {
                Ok(self.holding("descriptors that upager may not look at"))
            }
            // The call will fail, or another thread has closed it.
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(Kind::Plain),
            Err(error) if error.raw_os_error() == Some(libc::EBADF) => Ok(Kind::Plain),
            found => found,
        }
    }

    fn look(&mut self, tracees: &Tracees, tracee: Tracee, number: u32) -> io::Result<Kind> {
        let Kernel { serves_calls, can_move, pins_for_files } = self.kernel;
        let path = fs::read_link(format!("/proc/{}/fd/{number}", tracee.0))?;
        let path = &*path.to_string_lossy();
        let process = || path.strip_suffix("/mem")?.rsplit_once('/')?.1.parse().ok();
        Ok(if let Some(process) = process() {
            Kind::Memory(process)
        } else if is_one_of(path, UNSAFE_DEVICES) {
            Kind::Unsafe(format!(
                "it uses {path}, whose driver holds pages in a way that upager cannot see; `--policy kernel` can run it"
            ))
        } else if is_one_of(path, PINNING_DEVICES) && !can_move {
            Kind::Unsafe(PINS_UNSEEN.into())
        } else if is_one_of(path, HOLDING_DEVICES) {
            self.holding(path)
        } else if path.starts_with("socket:") && serves_calls {
            let protocol = descriptors::protocol_of(tracee.0, number).unwrap_or_default();
            if protocol.starts_with("TCP") && may_have_tls(tracees, tracee, number)? {
                self.holding("kernel TLS")
            } else if protocol == "ALG" && !can_move {
                self.holding("an AF_ALG socket")
            } else {
                Kind::Plain
            }
        } else if path.starts_with('/') && serves_calls {
            let file = procfs::descriptor(tracee.0, number)?;
            let is_direct = file.flags & libc::O_DIRECT != 0;
            if is_direct && !can_move {
                return Ok(self.holding("O_DIRECT, whose pins upager cannot see here"));
            }
            if !is_direct && pins_for_files {
                return Ok(Kind::Plain);
            }
            let system = self.mounts.file_system(tracee.0, file.mount).unwrap_or_default();
            // An overlay hands a read on to its layer.
            let holds = is_direct && is_one_of(&system, HOLDING_IF_DIRECT)
                || is_direct && system == "overlay" && self.may_be_opened()
                || !pins_for_files && is_one_of(&system, HOLDING_IF_OLD)
                || !pins_for_files
                    && system == "overlay"
                    && may_be_remote(tracees, tracee, number)?;
            if holds { self.holding(&format!("a file on {system}")) } else { Kind::Plain }
        } else {
            Kind::Plain
        })
    }

    fn holding(&self, what: &str) -> Kind {
        if self.kernel.serves_calls { Kind::HoldsBuffers(what.into()) } else { Kind::Plain }
    }
}

/// Where the socket itself cannot be asked, it may if any in the task's network has.
fn may_have_tls(tracees: &Tracees, tracee: Tracee, number: u32) -> io::Result<bool> {
    match tracees.copy_descriptor(tracee, number) {
        Err(Errno::EPERM) => {
            let counters = procfs::read(tracee.0, "net/tls_stat").unwrap_or_default();
            Ok(counters.lines().any(|line| {
                line.starts_with("TlsCurr") && line.split_whitespace().nth(1) != Some("0")
            }))
        }
        socket => Ok(descriptors::has_tls(&socket?)),
    }
}

/// Whether a file of an overlay may lie in a remote layer. The kernel does not name the layer, but
/// only a local one can list the file's blocks.
fn may_be_remote(tracees: &Tracees, tracee: Tracee, number: u32) -> io::Result<bool> {
    if !knows_any_of(HOLDING_IF_OLD) {
        return Ok(false);
    }
    // The job may have a FUSE server, which must not be waited for. SMB lists blocks too.
    if tracees.jobs[&tracees.tasks[&tracee].job].stops_at_all_calls || knows_any_of(&["cifs"]) {
        return Ok(true);
    }
    let file = fs::File::from(tracees.copy_descriptor(tracee, number)?);
    Ok(!descriptors::has_extents(&file) && file.metadata()?.is_file())
}

/// Whether the kernel has one of these file systems, mounted or not.
fn knows_any_of(systems: &[&str]) -> bool {
    let known = fs::read_to_string("/proc/filesystems");
    known.map_or(true, |text| text.split_whitespace().any(|name| is_one_of(name, systems)))
}

fn is_one_of(name: &str, starts: &[&str]) -> bool {
    starts.iter().any(|start| name.starts_with(start))
}

/// The descriptors that came with the received messages, whose `mmsghdr` start at `headers`.
pub(super) fn received(
    tracees: &mut Tracees,
    space: SpaceId,
    headers: u64,
    count: u64,
) -> Result<Vec<u32>> {
    const RIGHTS: u64 = libc::SOL_SOCKET as u64 | (libc::SCM_RIGHTS as u64) << 32;
    let mut numbers = Vec::new();
    for header in (0..count).map(|index| headers + 64 * index) {
        let [.., mut at, length] = tracees.words::<6>(space, header)?.unwrap_or_default();
        let end = at.saturating_add(length);
        while at < end
            && let Some([size @ 16..0x1_0000, kind]) = tracees.words(space, at)?
        {
            if kind == RIGHTS {
                let bytes = tracees.read(space, Address(at + 16), size as usize - 16)?;
                numbers.extend(bytes.as_chunks().0.iter().map(|&it| u32::from_ne_bytes(it)));
            }
            at += size.next_multiple_of(8);
        }
    }
    Ok(numbers)
}
