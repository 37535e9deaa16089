//! Soft-dirty bits: clear them, and the kernel sets those of the pages that are written.

use std::io;

use super::Watched;

pub(super) fn sample(spaces: &[Watched]) -> io::Result<Vec<bool>> {
    let mut written = Vec::new();
    for space in spaces {
        written.extend(space.table.read(&space.addresses)?.iter().map(|bits| bits.is_soft_dirty()));
        space.table.clear_soft_dirty()?;
    }
    Ok(written)
}
