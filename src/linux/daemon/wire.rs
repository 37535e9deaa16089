//! Messages on a socket: a length in four bytes, that much JSON, and descriptors beside it.

use std::io::{self, ErrorKind};
use std::os::fd::{BorrowedFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::linux::sys::descriptors;

/// The longest message, in bytes.
const MAX_MESSAGE: usize = 16 << 20;
const MAX_DESCRIPTORS: usize = 16;

#[derive(Debug, thiserror::Error)]
pub(crate) enum WireError {
    #[error("the connection was closed")]
    Closed,
    #[error("no whole message came in time")]
    Slow,
    #[error("a message is larger than the protocol allows")]
    Oversized,
    #[error("a message is not of this protocol: {0}")]
    Malformed(#[from] serde_json::Error),
    #[error(transparent)]
    Io(io::Error),
}

impl From<io::Error> for WireError {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            ErrorKind::BrokenPipe | ErrorKind::ConnectionReset => Self::Closed,
            ErrorKind::WouldBlock | ErrorKind::TimedOut => Self::Slow,
            _ => Self::Io(error),
        }
    }
}

pub(super) fn send(
    socket: &UnixStream,
    message: &impl Serialize,
    mut files: &[BorrowedFd],
) -> Result<(), WireError> {
    let mut frame = vec![0; 4];
    serde_json::to_writer(&mut frame, message)?;
    let length = frame.len() - 4;
    if length > MAX_MESSAGE {
        return Err(WireError::Oversized);
    }
    frame[..4].copy_from_slice(&(length as u32).to_le_bytes());
    let mut rest = &frame[..];
    while !rest.is_empty() {
        match descriptors::send(socket, rest, files) {
            Ok(sent) => (rest, files) = (&rest[sent..], &[]),
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return Err(error.into()),
        }
    }
    Ok(())
}

/// Waits for a message, for ever if there is no `patience`.
pub(super) fn receive<T: DeserializeOwned>(
    socket: &UnixStream,
    patience: Option<Duration>,
) -> Result<(T, Vec<OwnedFd>), WireError> {
    let deadline = patience.map(|patience| Instant::now() + patience);
    let mut files = Vec::new();
    let mut header = [0; 4];
    fill(socket, &mut header, &mut files, deadline)?;
    let length = u32::from_le_bytes(header) as usize;
    if length > MAX_MESSAGE {
        return Err(WireError::Oversized);
    }
    let mut body = vec![0; length];
    fill(socket, &mut body, &mut files, deadline)?;
    if deadline.is_some() {
        socket.set_read_timeout(None)?;
    }
    Ok((serde_json::from_slice(&body)?, files))
}

fn fill(
    socket: &UnixStream,
    mut bytes: &mut [u8],
    files: &mut Vec<OwnedFd>,
    deadline: Option<Instant>,
) -> Result<(), WireError> {
    while !bytes.is_empty() {
        if let Some(deadline) = deadline {
            let left = deadline.saturating_duration_since(Instant::now());
            socket.set_read_timeout(Some(left.max(Duration::from_millis(1))))?;
        }
        match descriptors::receive(socket, bytes, files) {
            Ok(0) => return Err(WireError::Closed),
            Ok(_) if files.len() > MAX_DESCRIPTORS => return Err(WireError::Oversized),
            Ok(count) => bytes = &mut bytes[count..],
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return Err(error.into()),
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::io::Write;
    use std::os::fd::AsFd;

    use super::*;

    fn answer_to(bytes: &[u8]) -> WireError {
        let (mut near, far) = UnixStream::pair().unwrap();
        near.write_all(bytes).unwrap();
        receive::<String>(&far, Some(Duration::from_millis(20))).unwrap_err()
    }

    #[test]
    fn descriptors_stay_with_their_message() {
        let (near, far) = UnixStream::pair().unwrap();
        send(&near, &"first", &[]).unwrap();
        send(&near, &"second", &[near.as_fd(), near.as_fd()]).unwrap();
        for expected in [("first", 0), ("second", 2)] {
            let (text, files) = receive::<String>(&far, None).unwrap();
            assert_eq!((&*text, files.len()), expected);
        }
        drop(near);
        assert!(matches!(receive::<String>(&far, None), Err(WireError::Closed)));
    }

    #[test]
    fn a_bad_slow_or_oversized_message_is_an_error() {
        assert!(matches!(answer_to(b"\x02\0\0\0{]"), WireError::Malformed(_)));
        assert!(matches!(answer_to(b"\x09\0\0\0\"unf"), WireError::Slow));
        assert!(matches!(answer_to(b"GET / HTTP/1.1\r\n"), WireError::Oversized));
    }
}
