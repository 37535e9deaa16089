//! Dirty pages go home: when they are evicted, and when their region is flushed.

use std::io;

use super::home_at;
use crate::address::{Address, Span};
use crate::page::Page;
use crate::pager::Core;
use crate::sys::mapping;

impl Core {
    /// Saves victims. One that its home will not take stays in memory, above the cap.
    pub(in crate::pager) fn write_home(&mut self, mut victims: Vec<Page>) {
        victims.sort_unstable_by_key(|&page| self.pages[page].address);
        for run in self.runs(&victims) {
            let written = self.write_run(run);
            let home = home_at(&mut self.backing.homes().all, self.pages[run[0]].address);
            home.counts.writebacks += run.len() as u64;
            for &page in run {
                self.pages[page].is_dirty = false;
                if written.is_err() {
                    home.unsaved.insert(self.pages[page].address, self.pages.held[&page].clone());
                }
            }
        }
    }

    /// Those of the region at `start`, in order.
    pub fn dirty_pages(&mut self, start: Address) -> Vec<Address> {
        let entries = home_at(&mut self.backing.homes().all, start)
            .resident
            .iter()
            .map(|&page| self.pages[page]);
        let mut dirty: Vec<_> =
            entries.filter(|entry| entry.is_dirty).map(|entry| entry.address).collect();
        dirty.sort_unstable();
        dirty
    }

    /// Saves those that are still dirty, and leaves them where they are. It goes on after an error.
    pub fn clean(&mut self, addresses: &[Address]) -> io::Result<()> {
        let pages = addresses.iter().filter_map(|&address| self.page_of(address));
        let (wired, free): (Vec<Page>, Vec<Page>) = pages
            .filter(|&page| self.pages[page].is_dirty)
            .partition(|&page| self.wires.holds(page));
        // The kernel may be about to write to a wired page, so that stays writable and dirty.
        let mut outcome = Ok(());
        for run in self.runs(&wired) {
            outcome = outcome.and(self.write_run(run));
        }
        for run in self.runs(&free) {
            outcome = outcome.and(self.clean_run(run));
        }
        outcome
    }

    fn clean_run(&mut self, run: &[Page]) -> io::Result<()> {
        let span = Span::covering(self.pages[run[0]].address, run.len() as u64 * self.page_size());
        self.backing.homes().here.uffd.protect(span)?;
        if let Err(cause) = self.write_run(run) {
            // A dirty page is writable, and a pin counts on that.
            return self
                .backing
                .homes()
                .here
                .uffd
                .unprotect(span)
                .map_err(io::Error::from)
                .and(Err(cause));
        }
        for &page in run {
            self.pages[page].is_dirty = false;
            self.memory.set_dirty(page, false);
        }
        Ok(())
    }

    /// Offers the region at `start` its evicted pages that it would not take before.
    pub fn save_unsaved(&mut self, start: Address) -> io::Result<()> {
        let (home, mut outcome) = (self.home(start), Ok(()));
        for (address, bytes) in std::mem::take(&mut home.unsaved) {
            if let Err(cause) = home.write(address, &bytes) {
                home.unsaved.insert(address, bytes);
                outcome = outcome.and(Err(cause));
            }
        }
        outcome
    }

    /// Splits pages that are in order at each gap.
    fn runs<'a>(&self, pages: &'a [Page]) -> Vec<&'a [Page]> {
        let follows = |a: &Page, b: &Page| {
            self.pages[*a].address + self.page_size() == self.pages[*b].address
        };
        pages.chunk_by(follows).collect()
    }

    fn write_run(&mut self, run: &[Page]) -> io::Result<()> {
        let (start, homes) = (self.pages[run[0]].address, self.backing.homes());
        let home = home_at(&mut homes.all, start);
        if let [page] = run
            && let Some(bytes) = self.pages.held.get(page)
        {
            return home.write(start, bytes);
        }
        homes.outgoing.set_len(run.len() * self.settings.page_size);
        for (page, bytes) in run.iter().zip(homes.outgoing.chunks_mut(self.settings.page_size)) {
            match self.pages.held.get(page) {
                Some(held) => bytes.copy_from_slice(held),
                None => mapping::read_present(self.pages[*page].address, bytes)?,
            }
        }
        home.write(start, &homes.outgoing)
    }
}
