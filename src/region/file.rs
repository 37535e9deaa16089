//! A user's file or block device as a region's home.

use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::os::unix::fs::{FileExt, FileTypeExt};

use nix::fcntl::{FcntlArg, OFlag, fcntl};

use super::invalid;
use crate::page::PAGE_SIZE;
use crate::pager::regional::Medium;
use crate::store::Aligned;
use crate::sys::file;

pub(super) struct FileMedium {
    file: File,
    is_direct: bool,
}

impl FileMedium {
    /// Checks that the file is fit, and also returns its length.
    pub fn of_user(mut file: File, to_write: bool) -> io::Result<(Self, usize)> {
        let flags = OFlag::from_bits_retain(fcntl(&file, FcntlArg::F_GETFL)?);
        let (mode, is_direct) = (flags & OFlag::O_ACCMODE, flags.contains(OFlag::O_DIRECT));
        let metadata = file.metadata()?;
        let length = if metadata.is_file() {
            metadata.len()
        } else if metadata.file_type().is_block_device() {
            let (position, end) = (file.stream_position()?, file.seek(SeekFrom::End(0))?);
            file.seek(SeekFrom::Start(position)).map(|_| end)?
        } else {
            return invalid("a region needs a regular file or a block device");
        };
        if mode == OFlag::O_WRONLY || flags.contains(OFlag::O_PATH) {
            return invalid("the file is not open for reading; open it with read(true)");
        }
        if to_write && mode == OFlag::O_RDONLY {
            return invalid(
                "the file is not open for writing; open it with write(true), or use ReadOnly::file",
            );
        }
        // Linux appends whatever the offset.
        if to_write && flags.contains(OFlag::O_APPEND) {
            return invalid("the file is open for appending; open it with write(true) instead");
        }
        if is_direct && !length.is_multiple_of(PAGE_SIZE as u64) {
            return invalid(format!(
                "with O_DIRECT the file's length must be a multiple of {PAGE_SIZE}, and {length} is not"
            ));
        }
        Ok((Self { file, is_direct }, length as usize))
    }
}

impl Medium for FileMedium {
    fn read(&self, offset: u64, bytes: &mut [u8]) -> io::Result<()> {
        self.file.read_exact_at(bytes, offset).map_err(|cause| match cause.kind() {
            io::ErrorKind::UnexpectedEof => io::Error::new(cause.kind(), "its file was cut short"),
            _ => cause,
        })
    }

    fn is_cached(&self) -> bool {
        !self.is_direct
    }

    fn read_cached(&self, offset: u64, bytes: &mut [u8]) -> io::Result<bool> {
        Ok(!self.is_direct && file::read_cached(&self.file, bytes, offset)?)
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        if !self.is_direct || bytes.as_ptr().addr().is_multiple_of(PAGE_SIZE) {
            return self.file.write_all_at(bytes, offset);
        }
        let mut aligned = Aligned::new(bytes.len());
        aligned.copy_from_slice(bytes);
        self.file.write_all_at(&aligned, offset)
    }

    fn sync(&self) -> io::Result<()> {
        self.file.sync_data()
    }
}
