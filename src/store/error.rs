//! What went wrong with the store, and what to do about it.

use std::io;
use std::path::{Path, PathBuf};

#[derive(Debug, thiserror::Error)]
#[error("cannot {action} the store in {}: {cause}; {remedy}", directory.display())]
pub(crate) struct StoreError {
    action: &'static str,
    directory: PathBuf,
    cause: String,
    remedy: &'static str,
}

impl StoreError {
    pub(super) fn new(action: &'static str, directory: &Path, cause: &io::Error) -> Self {
        let remedy = match cause.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => {
                "make room there, or name another directory with --store"
            }
            io::ErrorKind::FileTooLarge => "raise `ulimit -f`",
            io::ErrorKind::InvalidInput => {
                "leave out --direct, or name another directory with --store"
            }
            _ => "name another directory with --store",
        };
        Self { action, directory: directory.into(), cause: cause.to_string(), remedy }
    }
}
