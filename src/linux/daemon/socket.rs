//! The daemon's socket file, and who may be at the other end.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use nix::fcntl::{Flock, FlockArg};
use nix::sys::socket::{self, AddressFamily, Backlog, SockFlag, SockType, UnixAddr, sockopt};
use nix::sys::stat::{Mode, fchmod};
use nix::unistd::{Pid, geteuid};

/// Removes its file when it is dropped.
pub(crate) struct Socket {
    pub(super) listener: UnixListener,
    path: PathBuf,
    inode: u64,
}

impl Socket {
    /// Replaces a socket that a dead daemon has left, and nothing else.
    pub fn listen(path: &Path) -> anyhow::Result<Self> {
        Self::bind(path).with_context(|| format!("cannot listen on {}", path.display()))
    }

    fn bind(path: &Path) -> anyhow::Result<Self> {
        let address = UnixAddr::new(path)
            .map_err(|_| anyhow::anyhow!("a socket's path has at most 107 bytes"))?;
        // Two daemons that start at once must not both find the socket stale.
        let directory = path.parent().filter(|parent| !parent.as_os_str().is_empty());
        let directory = File::open(directory.unwrap_or(Path::new(".")))?;
        let _turn = Flock::lock(directory, FlockArg::LockExclusive).ok();
        if let Ok(old) = path.symlink_metadata() {
            if !old.file_type().is_socket() {
                bail!("it exists and is not a socket; choose another --socket");
            }
            match UnixStream::connect(path) {
                Ok(_) => bail!("a daemon is already running there; choose another --socket"),
                Err(error) if error.kind() == ErrorKind::ConnectionRefused => {
                    fs::remove_file(path)?
                }
                Err(error) => return Err(error.into()),
            }
        }
        let flags = SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK;
        let listener = socket::socket(AddressFamily::Unix, SockType::Stream, flags, None)?;
        // `bind` gives the file the socket's mode, so there is no moment at which others can open
        // it.
        fchmod(&listener, Mode::S_IRUSR | Mode::S_IWUSR)?;
        socket::bind(listener.as_raw_fd(), &address).map_err(std::io::Error::from)?;
        socket::listen(&listener, Backlog::MAXCONN)?;
        Ok(Self { listener: listener.into(), path: path.into(), inode: path.metadata()?.ino() })
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        if self.path.symlink_metadata().is_ok_and(|file| file.ino() == self.inode) {
            drop(fs::remove_file(&self.path));
        }
    }
}

/// The process at the other end, if it is this user's or root's. Either end can read and change
/// the memory of the other's programs, so both ask.
pub(super) fn trusted_peer(stream: &UnixStream) -> anyhow::Result<Pid> {
    let peer = socket::getsockopt(stream, sockopt::PeerCredentials)?;
    if ![0, geteuid().as_raw()].contains(&peer.uid()) {
        bail!(
            "the other end belongs to user {}; each user needs a daemon of their own",
            peer.uid()
        );
    }
    Ok(Pid::from_raw(peer.pid()))
}

pub(super) fn connect(path: &Path) -> anyhow::Result<UnixStream> {
    let shown = path.display();
    let stream = UnixStream::connect(path).map_err(|error| match error.kind() {
        ErrorKind::NotFound | ErrorKind::ConnectionRefused => anyhow::anyhow!(
            "no daemon is running on {shown}; start one with `upager daemon --memory SIZE --socket {shown}`"
        ),
        _ => anyhow::Error::new(error).context(format!("cannot reach a daemon on {shown}")),
    })?;
    trusted_peer(&stream).with_context(|| format!("will not use the daemon on {shown}"))?;
    Ok(stream)
}
