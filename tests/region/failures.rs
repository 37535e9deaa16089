//! A failed write loses nothing, and a failed load is never zeros.

use std::os::unix::process::ExitStatusExt;
use std::sync::atomic::Ordering::SeqCst;

use upager::policy::{Definition, Frames, Needs, Policy};
use upager::region::Advice;
use upager::{Frame, Reference};

use super::*;
use crate::sys::Mock;

/// `prepare` gives a region, and a place in it whose touch must end the process.
pub fn raises_sigbus(message: &str, prepare: impl FnOnce() -> (Region, usize)) {
    let end = apart(|| {
        nix::sys::resource::setrlimit(nix::sys::resource::Resource::RLIMIT_CORE, 0, 0).unwrap();
        let (region, at) = prepare();
        println!("about to touch");
        sys::read(&region, at);
    });
    if let Some(end) = end {
        assert!(
            end.said(message).status.signal() == Some(libc::SIGBUS)
                && end.text().contains("about to touch"),
            "{end}"
        );
    }
}

#[test]
fn a_bad_page_raises_sigbus_but_not_for_its_neighbours_or_a_hint_or_a_pin() {
    raises_sigbus(
        &format!("{} bytes at offset {} of a region: a bad sector", *PAGE, 5 * *PAGE),
        || {
            let bytes = pattern(64 * *PAGE, 0);
            let mock = Mock { unreadable: Some(5 * *PAGE).into(), ..Mock::default() };
            let (_, region) = mock.region(&pool(64, "fifo"), &bytes);
            region.advise(.., Advice::Sequential);
            region.advise(..8 * *PAGE, Advice::WillNeed);
            assert!(region[..5 * *PAGE] == bytes[..5 * *PAGE]);
            assert!(region.pin(..).unwrap_err().to_string().contains("a bad sector"));
            // With a second thread, loads go through the readers.
            thread::scope(|scope| {
                _ = scope.spawn(|| assert!(region[6 * *PAGE..] == bytes[6 * *PAGE..]))
            });
            region.advise(.., Advice::DoneWith);
            assert_eq!(region.counts().unwrap().resident, 0, "the failed pin holds nothing");
            (region, 5 * *PAGE)
        },
    );
}

#[test]
fn a_file_that_was_cut_short_raises_sigbus() {
    raises_sigbus("its file was cut short", || {
        let file = files::file_with(&pattern(8 * *PAGE, 0));
        let region = sys::map(&pool(8, "fifo"), &file).unwrap();
        file.set_len(7 * *PAGE as u64 + 1).unwrap();
        (region, 7 * *PAGE)
    });
}

#[test]
fn a_store_that_panics_raises_sigbus() {
    raises_sigbus("its store panicked", || {
        let mock = Mock { on_read: Some(Box::new(|_| panic!("on purpose"))), ..Mock::default() };
        (mock.region(&pool(8, "fifo"), &vec![1; *PAGE]).1, 0)
    });
}

#[test]
fn a_policy_that_panics_ends_its_own_pool_alone() {
    raises_sigbus("a pool has failed", || {
        let mut others = Vec::from_iter((0..8).map(|_| anonymous(16, 8, "fifo")));
        let region = Region::anonymous(&counts::pool_with_own_policy(1), 2000 * *PAGE).unwrap();
        (0..2000).for_each(|page| region.advise(page * *PAGE..=page * *PAGE, Advice::WillNeed));
        assert!(region.flush().unwrap_err().to_string().contains("panicked"));
        for other in &mut others {
            other.fill(1);
            assert!(other.iter().all(|&byte| byte == 1));
        }
        (region, 0)
    });
}

#[test]
fn a_failed_write_is_reported_by_flush_and_loses_nothing() {
    passes(|| {
        for policy in ["fifo", "clock"] {
            let length = 64 * *PAGE + 9;
            let (mock, mut region) = Mock::default().region(&pool(16, policy), &pattern(length, 0));
            mock.is_full.store(true, SeqCst);
            let mut model = pattern(length, 1);
            region.copy_from_slice(&model);
            assert!(region.counts().unwrap().unsaved >= 65 - 16);
            assert_eq!(region.flush().unwrap_err().kind(), io::ErrorKind::StorageFull);
            region.advise(.., Advice::Sequential);
            assert!(*region == model);
            assert!(region.flush().is_err());

            mock.is_full.store(false, SeqCst);
            model[..9 * *PAGE].fill(4);
            region[..9 * *PAGE].fill(4);
            region.flush().unwrap();
            assert!(*mock.synced.lock().unwrap() == model);
            assert_eq!(region.pool().counts().unwrap().unsaved, 0);
        }
    });
}

#[test]
fn after_a_failed_sync_no_flush_succeeds() {
    passes(|| {
        let (mock, region) = Mock::default().region(&pool(8, "fifo"), &vec![1; *PAGE]);
        for fails in [true, false] {
            mock.fails_to_sync.store(fails, SeqCst);
            assert!(region.flush().unwrap_err().to_string().contains("the device has gone"));
        }
    });
}

#[test]
fn a_drop_that_loses_changes_says_so() {
    let end = apart(|| {
        Mock { is_full: true.into(), ..Mock::default() }.region(&pool(8, "fifo"), &[1]).1.fill(2)
    });
    end.inspect(|end| _ = end.succeeded().said("changes to it are lost"));
}

/// It panics at its first victim, and again under the lock, when its pool has failed.
struct Brittle(bool);

impl Policy for Brittle {
    fn needs(&self) -> Needs {
        Needs::Faults
    }

    fn load(&mut self, _: &mut Frames, _: Frame, _: Reference) {
        self.0 = true;
    }

    fn evict(&mut self, _: &mut Frames) -> Frame {
        panic!("on purpose")
    }

    fn remove(&mut self, _: &mut Frames, _: Frame) {}
}

impl Drop for Brittle {
    fn drop(&mut self) {
        assert!(!self.0, "on purpose");
    }
}

#[test]
fn a_panic_under_the_lock_does_not_end_the_users_process() {
    passes(|| {
        let definition = Definition::new("brittle", "panics", |_| Ok(Box::new(Brittle(false))));
        let pool = Pool::builder(*PAGE).custom_policy(definition).build().unwrap();
        let region = Region::anonymous(&pool, 2 * *PAGE).unwrap();
        (0..2).for_each(|page| region.advise(page * *PAGE..=page * *PAGE, Advice::WillNeed));
        assert!(region.flush().unwrap_err().to_string().contains("panicked"));
        drop(region);
        let mut other = anonymous(16, 8, "fifo");
        other.fill(1);
        assert!(other.iter().all(|&byte| byte == 1));
    });
}

#[test]
fn closing_tells_whether_the_pages_were_written() {
    passes(|| {
        for is_full in [false, true] {
            let (mock, mut region) = Mock::default().region(&pool(8, "fifo"), &vec![0; 4 * *PAGE]);
            region.fill(7);
            mock.is_full.store(is_full, SeqCst);
            match region.close() {
                Ok(()) => assert!(!is_full && *mock.synced.lock().unwrap() == vec![7; 4 * *PAGE]),
                Err(error) => assert!(is_full && error.kind() == io::ErrorKind::StorageFull),
            }
        }
    });
}

/// A region that holds a secret and has no page in memory, and its file.
fn evicted_secret() -> (Region, std::path::PathBuf) {
    let directory = support::scratch();
    let pool = Pool::builder(4 * *PAGE).directory(directory.path()).build().unwrap();
    let mut region = Region::anonymous(&pool, 64 * *PAGE).unwrap();
    region.chunks_mut(SECRET.len()).for_each(|part| part.copy_from_slice(SECRET));
    region.advise(.., Advice::DoneWith);
    (region, support::Process(std::process::id() as i32).files_in(directory.path()).remove(0))
}

const SECRET: &[u8; 16] = b"a well-kept key!";

#[test]
fn the_file_of_an_anonymous_region_holds_no_plain_text() {
    passes(|| {
        let (region, file) = evicted_secret();
        let stored = std::fs::read(file).unwrap();
        assert!(stored.len() >= region.len() && !stored.windows(16).any(|it| it == SECRET));
        assert!(region.chunks(16).all(|it| it == SECRET));
    });
}

#[test]
fn a_page_that_was_changed_in_the_file_of_an_anonymous_region_raises_sigbus() {
    raises_sigbus("came back changed", || {
        let (region, file) = evicted_secret();
        let stored = std::fs::read(&file).unwrap();
        std::fs::write(file, Vec::from_iter(stored.iter().map(|byte| byte ^ 1))).unwrap();
        (region, 9 * *PAGE)
    });
}
