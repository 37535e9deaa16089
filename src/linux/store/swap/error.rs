//! What went wrong with the store, and what to do about it.

use std::io;
use std::path::Path;

pub(super) fn explain(action: &str, directory: &Path, cause: &io::Error) -> io::Error {
    let remedy = match cause.kind() {
        io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => {
            "make room there, or name another directory with --store"
        }
        io::ErrorKind::FileTooLarge => "raise `ulimit -f`",
        io::ErrorKind::InvalidInput => "leave out --direct, or name another directory with --store",
        _ if cause.raw_os_error() == Some(libc::EMFILE) => "raise `ulimit -n`",
        _ => "name another directory with --store",
    };
    let directory = directory.display();
    let message = format!("cannot {action} the store in {directory}: {cause}; {remedy}");
    io::Error::new(cause.kind(), message)
}
