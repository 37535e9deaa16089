//! The floor and the textbook handler, on the scattered loop of the cases.

use std::time::Instant;

use crate::cases::{FRAMES, PAGES, PASSES, STRIDE};
use crate::sys::Pages;

fn page_at(step: usize) -> usize {
    step * STRIDE % PAGES
}

/// Microseconds for each touch, after a pass to warm up.
pub fn time(mut touch: impl FnMut(usize) -> anyhow::Result<()>) -> anyhow::Result<f64> {
    (0..PAGES).try_for_each(&mut touch)?;
    let start = Instant::now();
    (0..PASSES * PAGES).try_for_each(&mut touch)?;
    Ok(start.elapsed().as_secs_f64() * 1e6 / (PASSES * PAGES) as f64)
}

/// The kernel's own write fault, and the dropping of the oldest page.
pub fn floor() -> anyhow::Result<f64> {
    let pages = Pages::new(PAGES)?;
    time(|step| {
        pages.discard(page_at(step + PAGES - FRAMES))?;
        pages.write(page_at(step), 1);
        Ok(())
    })
}

#[cfg(not(feature = "textbook"))]
pub fn textbook(_write: bool) -> anyhow::Result<f64> {
    anyhow::bail!("needs the feature `textbook`, and libclang to build it")
}

#[cfg(feature = "textbook")]
pub use handler::textbook;

#[cfg(feature = "textbook")]
mod handler {
    use std::collections::VecDeque;
    use std::os::unix::fs::FileExt;
    use std::thread;

    use anyhow::{bail, ensure};
    use userfaultfd::{Event, ReadWrite, Uffd, UffdBuilder};

    use super::{FRAMES, PAGES, Pages, page_at, time};
    use crate::sys::PAGE;

    /// A handler thread with a file and FIFO, scheduled freely.
    pub fn textbook(write: bool) -> anyhow::Result<f64> {
        let pages = Pages::new(PAGES + 1)?;
        let faults = UffdBuilder::new().close_on_exec(true).user_mode_only(true).create()?;
        faults.register(pages.address(0).cast(), (PAGES + 1) * PAGE)?;
        let stamp = |page: usize| page as u8 | 1;
        thread::scope(|scope| {
            let handler = scope.spawn(|| serve(faults, &pages));
            (0..PAGES).for_each(|page| pages.write(page, stamp(page)));
            let cost = time(|step| {
                let page = page_at(step);
                if write {
                    pages.write(page, stamp(page));
                }
                ensure!(pages.read(page) == stamp(page), "the handler lost page {page}");
                Ok(())
            });
            pages.read(PAGES);
            handler.join().expect("the handler does not panic").and(cost)
        })
    }

    /// Serves until the page past the loop is touched. A page is dirty if its fault was a write,
    /// which holds for this loop and spares the baseline the cost of write-protection.
    fn serve(faults: Uffd, pages: &Pages) -> anyhow::Result<()> {
        let store = tempfile::tempfile_in("/var/tmp")?;
        store.set_len((PAGES * PAGE) as u64)?;
        let mut resident = VecDeque::new();
        let mut bytes = [0; PAGE];
        loop {
            let Some(Event::Pagefault { addr, rw, .. }) = faults.read_event()? else {
                bail!("an event that is no fault")
            };
            let page = (addr.addr() - pages.address(0).addr()) / PAGE;
            if page == PAGES {
                return Ok(());
            }
            if resident.len() == FRAMES
                && let Some((victim, is_dirty)) = resident.pop_front()
            {
                if is_dirty {
                    pages.save(victim, &store)?;
                }
                pages.discard(victim)?;
            }
            store.read_exact_at(&mut bytes, (page * PAGE) as u64)?;
            pages.install(page, &bytes, &faults)?;
            resident.push_back((page, rw == ReadWrite::Write));
        }
    }
}
