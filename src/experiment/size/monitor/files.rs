//! The pages of mapped files that are in use.
//!
//! The kernel can drop such a page at any time, at the price of reading it again. So a page needs
//! room only if it is used again: it was resident when the referenced bits were cleared, and is
//! referenced now. The pages of a file that is read once are referenced only as they come in.

use rustc_hash::FxHashMap;

use super::smaps::{Object, ObjectId};

/// A program keeps coming to code that it has not run for a while, and the kernel reads a whole
/// stretch for each such page. So one part in so many of the code that seems idle counts too.
const PART_OF_IDLE_CODE: u64 = 4;

/// How much of one file is resident and in use, in bytes.
#[derive(Default)]
struct Use {
    resident: u64,
    /// The most that has been resident, now and at the last clearing. A program that a build starts
    /// again and again comes in anew each time, but is in use all the same.
    most: u64,
    known: u64,
    /// The most that was used again, in this epoch and in the one before.
    hot: [u64; 2],
    is_code: bool,
    was_seen: bool,
}

#[derive(Default)]
pub(super) struct FilesInUse {
    files: FxHashMap<ObjectId, Use>,
    code: u64,
    data: u64,
}

impl FilesInUse {
    pub fn correct<'a>(&mut self, files: impl Iterator<Item = (&'a ObjectId, &'a Object)>) {
        self.files.values_mut().for_each(|file| file.resident = 0);
        for (&id, object) in files {
            let file = self.files.entry(id).or_default();
            (file.resident, file.is_code, file.was_seen) =
                (object.resident(), object.is_code, true);
            file.most = file.most.max(file.resident);
            let again =
                object.referenced().saturating_sub(file.resident.saturating_sub(file.known));
            file.hot[0] = file.hot[0].max(again).max(object.locked);
        }
        (self.code, self.data) = (0, 0);
        for file in self.files.values() {
            let hot = file.hot[0].max(file.hot[1]);
            match file.is_code {
                true => self.code += hot + file.resident.saturating_sub(hot) / PART_OF_IDLE_CODE,
                false => self.data += hot.min(file.resident),
            }
        }
    }

    pub fn on_clearing(&mut self) {
        self.files.values_mut().for_each(|file| file.known = file.most);
    }

    /// What is not used in a whole epoch stops counting.
    pub fn end_epoch(&mut self) {
        self.files.retain(|_, file| {
            file.hot = [0, file.hot[0]];
            std::mem::take(&mut file.was_seen)
        });
    }

    /// `mapped` is the sum of the processes' `RssFile`.
    pub fn total(&self, mapped: u64) -> u64 {
        self.code + self.data.min(mapped)
    }
}
