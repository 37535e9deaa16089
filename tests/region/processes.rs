//! A region and the process around it: forks, rights and limits.

use std::fs;
use std::os::unix::fs::{FileExt, OpenOptionsExt};

use nix::sys::resource::{Resource, setrlimit};
use nix::sys::signal::Signal;
use nix::sys::wait::WaitStatus;
use nix::unistd::{Uid, setuid};

use super::*;
use crate::files::{contents, file_with};

#[test]
fn a_child_inherits_no_region_and_harms_none() {
    passes(|| {
        setrlimit(Resource::RLIMIT_CORE, 0, 0).unwrap();
        let (pool, file) = (pool(8, "fifo"), file_with(&vec![0; 2 * *PAGE]));
        let mut regions =
            vec![Region::anonymous(&pool, 32 * *PAGE).unwrap(), sys::map(&pool, &file).unwrap()];
        regions.iter_mut().for_each(|region| region.fill(7));

        for slice in [&regions[0][..], &regions[1][..]] {
            let end = sys::in_forked_child(|| {
                assert!(!sys::is_free(slice));
                sys::read(slice, 0);
            });
            assert!(matches!(end, WaitStatus::Signaled(_, Signal::SIGSEGV, _)), "{end:?}");
        }
        let mut pool = Some(pool);
        let end = sys::in_forked_child(|| {
            assert!(regions[1].flush().unwrap_err().to_string().contains("forked child"));
            assert!(
                regions[0].pin(..1).is_err()
                    && Region::anonymous(&pool.take().unwrap(), 1).is_err()
            );
            regions.clear();
            let mut own = anonymous(32, 8, "fifo");
            own.fill(9);
            assert!(own.iter().all(|&byte| byte == 9));
        });
        assert!(matches!(end, WaitStatus::Exited(_, 0)), "{end:?}");

        assert!(contents(&file) == vec![0; 2 * *PAGE]);
        assert!(regions.iter().all(|region| region.iter().all(|&byte| byte == 7)));
        assert_eq!(regions[0].pool().counts().unwrap().peak_resident, 8);
    });
}

#[test]
fn a_child_can_make_a_pool_though_another_thread_was_making_one_at_the_fork() {
    passes(|| {
        thread::scope(|scope| {
            let maker = scope.spawn(|| (0..300).for_each(|_| drop(anonymous(1, 1, "fifo"))));
            while !maker.is_finished() {
                let end = sys::in_forked_child(|| anonymous(2, 1, "fifo").fill(1));
                assert!(matches!(end, WaitStatus::Exited(_, 0)), "{end:?}");
            }
        });
    });
}

#[test]
fn without_root_a_system_call_works_on_pinned_bytes() {
    passes(|| {
        let bytes = pattern(40 * *PAGE, 0);
        let (input, output) = (file_with(&bytes), file_with(&[]));
        if Uid::effective().is_root() {
            setuid(Uid::from_raw(65_534)).unwrap();
        }
        let may_wait = fs::read("/proc/sys/vm/unprivileged_userfaultfd").unwrap() == b"1\n"
            || fs::File::options().read(true).write(true).open("/dev/userfaultfd").is_ok();
        for policy in ["fifo", "clock", "lru"] {
            let mut region = anonymous(40, 8, policy);
            let unpinned = input.read_at(&mut region, 0).map_err(|error| error.raw_os_error());
            assert_eq!(unpinned, if may_wait { Ok(bytes.len()) } else { Err(Some(libc::EFAULT)) });
            let parts = || {
                (0..bytes.len())
                    .step_by(5 * *PAGE)
                    .map(|start| (start..start + 5 * *PAGE, start as u64))
            };
            for (part, offset) in parts() {
                sys::read(&region, part.start);
                input.read_exact_at(&mut region.pin_mut(part).unwrap(), offset).unwrap();
            }
            output.set_len(0).unwrap();
            parts().for_each(|(part, offset)| {
                output.write_all_at(&region.pin(part).unwrap(), offset).unwrap()
            });
            assert!(*region == bytes && contents(&output) == bytes, "{policy}");
            let (from, to) = region.split_at_mut(20 * *PAGE);
            sys::move_word(to, &from[*PAGE - 3..]);
            assert!(to[..8] == bytes[*PAGE - 3..][..8]);
        }
    });
}

/// The device writes to pages after the policy has chosen them.
#[test]
fn with_root_a_direct_read_larger_than_the_cap_needs_no_pin() {
    passes(|| {
        if !support::is_root() {
            return;
        }
        let (directory, bytes) = (support::scratch(), pattern(512 * *PAGE, 0));
        fs::write(directory.path().join("file"), &bytes).unwrap();
        let Ok(file) = fs::File::options()
            .read(true)
            .custom_flags(libc::O_DIRECT)
            .open(directory.path().join("file"))
        else {
            return support::skip("the scratch directory has no O_DIRECT");
        };
        for (size, is_locked) in [(*PAGE, false), (8 * *PAGE, false), (*PAGE, true)] {
            let pool = Pool::builder(8 * size).page_size(size).build().unwrap();
            let mut region = Region::anonymous(&pool, bytes.len()).unwrap();
            // Locked pages cannot be moved, so this is the way of kernels before 6.8.
            if is_locked {
                sys::lock_on_fault(&region);
            }
            // So that the pages at its ends are pinned only in part.
            let part = 3 * *PAGE..509 * *PAGE;
            file.read_exact_at(&mut region[part.clone()], part.start as u64).unwrap();
            assert!(region[part.clone()] == bytes[part], "pages of {size}");
        }
    });
}

#[test]
fn a_program_that_locks_all_its_memory_sees_its_file_within_the_cap() {
    passes(|| {
        if support::is_root() {
            sys::lock_all_memory();
            let mut region =
                sys::map(&pool(8, "fifo"), &file_with(&pattern(40 * *PAGE, 0))).unwrap();
            assert!(*region == pattern(40 * *PAGE, 0));
            region.fill(1);
            assert!(region.iter().all(|&byte| byte == 1) && sys::present_pages(&region) == 8);
        }
    });
}

#[test]
fn two_thousand_regions_need_few_threads_and_descriptors() {
    passes(|| {
        setrlimit(Resource::RLIMIT_NOFILE, 64, 64).unwrap();
        let count = |directory| fs::read_dir(directory).unwrap().count();
        let before = [count("/proc/self/task"), count("/proc/self/fd")];
        for (shared, pages) in [(None, 2), (Some(pool(8, "clock")), 1)] {
            let new = |_| {
                Region::anonymous(&shared.clone().unwrap_or_else(|| pool(1, "fifo")), pages * *PAGE)
                    .unwrap()
            };
            let mut regions = Vec::from_iter((0..2000).map(new));
            let stamp = |number: usize| (number % 251 + 1) as u8;
            for (number, region) in regions.iter_mut().enumerate() {
                (0..pages).for_each(|page| sys::write(region, page * *PAGE, stamp(number)));
            }
            assert!(regions.iter().enumerate().all(|(number, region)| region[0] == stamp(number)));
            assert!(regions.iter().all(|region| region.counts().unwrap().writebacks >= 1));
            assert!(count("/proc/self/task") <= before[0] + 30);
        }
        let is_as_before = || [count("/proc/self/task"), count("/proc/self/fd")] == before;
        support::wait_until("the pager's threads and descriptors to go", || {
            is_as_before().then_some(())
        });
    });
}
