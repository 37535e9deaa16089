//! What reaches a region's file.

use std::fs::File;
use std::io::Write;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, SystemTime};

use rand::{Rng, SeedableRng};
use upager::region::Advice;

use super::*;

pub fn file_with(bytes: &[u8]) -> File {
    let mut file = tempfile::tempfile_in(support::scratch()).unwrap();
    file.write_all(bytes).unwrap();
    file
}

pub fn contents(file: &File) -> Vec<u8> {
    let mut bytes = vec![0; file.metadata().unwrap().len() as usize];
    file.read_exact_at(&mut bytes, 0).unwrap();
    bytes
}

fn reopen(file: &File, options: &mut std::fs::OpenOptions) -> io::Result<File> {
    options.open(format!("/proc/self/fd/{}", std::os::fd::AsRawFd::as_raw_fd(file)))
}

#[test]
fn a_file_keeps_its_length_whatever_that_is() {
    passes(|| {
        let pool = Pool::builder(32 * *PAGE).page_size(4 * *PAGE).build().unwrap();
        for length in [0, 1, *PAGE - 1, 4 * *PAGE, 4 * *PAGE + 1, 100 * *PAGE + 17] {
            let file = file_with(&pattern(length, 0));
            let mut region = sys::map(&pool, &file).unwrap();
            assert!(*region == pattern(length, 0));
            region.copy_from_slice(&pattern(length, 1));
            region.flush().unwrap();
            assert!(contents(&file) == pattern(length, 1));
            region.fill(3);
            drop(region);
            assert!(contents(&file) == vec![3; length]);
        }
    });
}

#[test]
fn a_flush_writes_only_what_has_changed_and_then_syncs() {
    passes(|| {
        for policy in ["fifo", "lru"] {
            let mut model = pattern(8 * *PAGE, 0);
            let (mock, mut region) = sys::Mock::default().region(&pool(8, policy), &model);
            for pages in [&[1, 2, 6][..], &[], &[2]] {
                for at in pages.iter().map(|page| page * *PAGE) {
                    model[at] ^= 0xff;
                    region[at] ^= 0xff;
                }
                assert!(*region == model);
                region.flush().unwrap();
                assert!(*mock.synced.lock().unwrap() == model);
                assert_eq!(mock.bytes_written.swap(0, SeqCst), pages.len() * *PAGE, "{policy}");
            }
            assert_eq!(region.counts().unwrap().faults, 8);
        }
    });
}

#[test]
fn a_read_only_region_never_writes_even_to_a_file_that_would_let_it() {
    passes(|| {
        let bytes = pattern(50 * *PAGE + 5, 0);
        let writable = file_with(&bytes);
        writable.set_modified(SystemTime::UNIX_EPOCH).unwrap();
        for (file, policy) in [
            (&reopen(&writable, File::options().read(true)).unwrap(), "clock"),
            (&writable, "fifo"),
        ] {
            let region = sys::map_read_only(&pool(16, policy), file).unwrap();
            region.advise(..20 * *PAGE, Advice::Sequential);
            assert!(region[..] == bytes && region.pin(..9).unwrap()[..] == bytes[..9]);
            region.flush().unwrap();
        }
        assert_eq!(writable.metadata().unwrap().modified().unwrap(), SystemTime::UNIX_EPOCH);
    });
}

#[test]
fn a_file_that_is_unfit_is_refused_with_the_remedy() {
    passes(|| {
        let (pool, file) = (pool(8, "fifo"), file_with(b"some bytes"));
        for (unfit, remedy) in [
            (reopen(&file, File::options().read(true)), "ReadOnly::file"),
            (reopen(&file, File::options().write(true)), "read(true)"),
            (reopen(&file, File::options().read(true).append(true)), "write(true) instead"),
            (File::open("/"), "regular file or a block device"),
        ] {
            let error = sys::map(&pool, &unfit.unwrap()).unwrap_err();
            assert!(
                error.kind() == io::ErrorKind::InvalidInput && error.to_string().contains(remedy),
                "{error}"
            );
        }
        let pool =
            Pool::builder(*PAGE).directory(support::scratch().path().join("none")).build().unwrap();
        let error = Region::anonymous(&pool, *PAGE).unwrap_err();
        assert!(
            error.kind() == io::ErrorKind::NotFound
                && error.to_string().contains("Builder::directory"),
            "{error}"
        );
    });
}

#[test]
fn a_file_may_bypass_the_page_cache() {
    passes(|| {
        let file = file_with(&pattern(40 * *PAGE, 0));
        let Ok(direct) =
            reopen(&file, File::options().read(true).write(true).custom_flags(libc::O_DIRECT))
        else {
            return support::skip("the scratch directory has no O_DIRECT");
        };
        let mut region = sys::map(&pool(8, "clock"), &direct).unwrap();
        assert!(*region == pattern(40 * *PAGE, 0));
        region.copy_from_slice(&pattern(40 * *PAGE, 1));
        drop(region);
        assert!(contents(&file) == pattern(40 * *PAGE, 1));
        file.set_len(100).unwrap();
        assert!(
            sys::map(&pool(8, "fifo"), &direct)
                .unwrap_err()
                .to_string()
                .contains(&format!("multiple of {}", *PAGE))
        );
    });
}

#[test]
fn a_block_device_is_mapped_whole() {
    passes(|| {
        if !(support::is_root() && support::installed(&["losetup"])) {
            return;
        }
        let (directory, length) = (support::scratch(), 40 * *PAGE + 512);
        let image = directory.path().join("image");
        std::fs::write(&image, pattern(length, 0)).unwrap();
        let attached =
            Command::new("losetup").args(["--find", "--show"]).arg(&image).output().unwrap();
        if !attached.status.success() {
            return support::skip("there is no loop device");
        }
        let path = String::from_utf8(attached.stdout).unwrap();
        let device = File::options().read(true).write(true).open(path.trim());
        // It goes when it is closed.
        assert!(
            Command::new("losetup").args(["--detach", path.trim()]).status().unwrap().success()
        );
        let mut region = sys::map(&pool(8, "fifo"), &device.unwrap()).unwrap();
        assert!(*region == pattern(length, 0));
        region.copy_from_slice(&pattern(length, 1));
        region.flush().unwrap();
        assert!(std::fs::read(image).unwrap() == pattern(length, 1));
    });
}

/// The child stamps every page with one round's number after another, and tells of each flush.
#[test]
fn a_hundred_kills_lose_nothing_that_was_flushed() {
    let length = 40 * *PAGE + 1000;
    let open = |path: &str| File::options().read(true).write(true).open(path).unwrap();
    let stamps = |bytes: &[u8]| {
        Vec::from_iter(bytes.as_chunks().0.iter().map(|&word| u64::from_le_bytes(word)))
    };
    if let Some(path) = told() {
        let first = stamps(&contents(&open(&path))).into_iter().max().unwrap() + 1;
        let policy = ["fifo", "clock", "lru"][first as usize % 3];
        let mut region = sys::map(&pool(16, policy), &open(&path)).unwrap();
        for round in first.. {
            region.as_chunks_mut().0.fill(round.to_le_bytes());
            region.flush().unwrap();
            eprintln!("flushed {round};");
        }
    }
    if !can_page() {
        return;
    }
    let directory = support::scratch();
    let path = directory.path().join("file").into_os_string().into_string().unwrap();
    std::fs::write(&path, vec![0; length]).unwrap();
    let mut dice = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
    for _ in 0..100 {
        let mut child = again(&path);
        child.wait_for(";");
        thread::sleep(Duration::from_micros(dice.random_range(0..10_000)));
        child.signal_group(nix::sys::signal::SIGKILL);
        let said = child.finish().stderr;
        let last = said.rsplit_once(';').unwrap().0.rsplit(' ').next();
        let flushed: u64 = last.unwrap().parse().unwrap();
        let bytes = std::fs::read(&path).unwrap();
        assert_eq!(bytes.len(), length);
        assert!(
            stamps(&bytes).iter().all(|&stamp| stamp == flushed || stamp == flushed + 1),
            "after round {flushed}"
        );
    }
}
