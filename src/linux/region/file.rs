//! A user's file or block device as the device of a region.

use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::os::unix::fs::FileTypeExt;

use nix::fcntl::{FcntlArg, OFlag, fcntl};

use super::invalid;
use crate::linux::store::FileDevice;
use crate::machine::address::PAGE_SIZE;

/// Checks that the file is fit, and also returns its length.
pub(super) fn open(mut file: File, to_write: bool) -> io::Result<(FileDevice, usize)> {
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
    if is_direct && !length.is_multiple_of(*PAGE_SIZE as u64) {
        return invalid(format!(
            "with O_DIRECT the file's length must be a multiple of {}, and {length} is not",
            *PAGE_SIZE
        ));
    }
    Ok((FileDevice { file, is_direct }, length as usize))
}
