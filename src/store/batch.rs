//! Pages that are saved together.

use std::fs::File;
use std::io::{self, IoSlice};
use std::os::unix::fs::FileExt;

use super::{Aligned, Slot};
use crate::sys::file;

/// By slot.
pub(super) struct Batch(Vec<(Slot, Box<[u8]>)>);

impl Batch {
    pub fn new(mut pages: Vec<(Slot, Box<[u8]>)>) -> Self {
        pages.sort_unstable_by_key(|&(slot, _)| slot);
        Self(pages)
    }

    pub fn find(&self, slot: Slot) -> Option<&[u8]> {
        let index = self.0.binary_search_by_key(&slot, |&(slot, _)| slot).ok()?;
        Some(&self.0[index].1)
    }

    /// Neighbours go in one call; by way of `aligned`, if the file needs that.
    pub fn write_to(&self, file: &File, mut aligned: Option<&mut Aligned>) -> io::Result<()> {
        for run in self.0.chunk_by(|a, b| a.0.is_followed_by(b.0)) {
            let (size, pages) = (run[0].1.len(), run.iter().map(|(_, page)| page));
            let offset = run[0].0.offset(size);
            if let Some(aligned) = &mut aligned {
                aligned.set_len(run.len() * size);
                aligned.chunks_mut(size).zip(pages).for_each(|(to, page)| to.copy_from_slice(page));
                file.write_all_at(aligned, offset)?;
            } else {
                let mut slices = Vec::from_iter(pages.map(|page| IoSlice::new(page)));
                file::write_all_vectored_at(file, &mut slices, offset)?;
            }
        }
        Ok(())
    }

    pub fn into_buffers(self) -> impl Iterator<Item = Box<[u8]>> {
        self.0.into_iter().map(|(_, page)| page)
    }
}
