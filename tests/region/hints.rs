//! Will need, done with, sequential, pin.

use std::sync::atomic::Ordering::SeqCst;

use upager::region::Advice;

use super::*;
use crate::sys::Mock;

fn scan(bytes: &[u8]) {
    (0..bytes.len()).step_by(*PAGE).for_each(|at| _ = sys::read(bytes, at));
}

#[test]
fn will_need_loads_in_large_reads_and_no_more_than_the_cap() {
    passes(|| {
        let (mock, region) = Mock::default().region(&pool(64, "fifo"), &pattern(200 * *PAGE, 0));
        region.advise(.., Advice::WillNeed);
        scan(&region[..64 * *PAGE]);
        let counts = region.counts().unwrap();
        assert_eq!([counts.faults, counts.prefetches, counts.evictions], [0, 64, 0]);
        assert_eq!(mock.reads.load(SeqCst), 8);
    });
}

#[test]
fn done_with_evicts_whole_pages_and_keeps_their_bytes() {
    passes(|| {
        let mut region = Region::anonymous(&pool(16, "fifo"), 10 * *PAGE - 1).unwrap();
        region.fill(5);
        region.advise(1..4 * *PAGE + 1, Advice::DoneWith);
        assert_eq!(
            [region.counts().unwrap().writebacks, sys::present_pages(&region) as u64],
            [3, 7]
        );
        region.advise(.., Advice::DoneWith);
        assert_eq!(
            [region.pool().counts().unwrap().resident, sys::present_pages(&region) as u64],
            [0, 0]
        );
        assert!(region.iter().all(|&byte| byte == 5));
    });
}

#[test]
fn sequential_reads_ahead_within_its_range_until_it_is_taken_back() {
    passes(|| {
        let (mock, region) = Mock::default().region(&pool(64, "fifo"), &pattern(200 * *PAGE, 0));
        region.advise(..160 * *PAGE, Advice::Sequential);
        region.advise(40 * *PAGE..80 * *PAGE, Advice::Normal);
        scan(&region);
        let counts = region.counts().unwrap();
        assert_eq!([counts.faults, counts.prefetches], [120 / 8 + 80, 120 / 8 * 7]);
        region.flush().unwrap();
        assert_eq!(mock.bytes_written.load(SeqCst), 0);
    });
}

#[test]
fn pinned_pages_stay_until_their_last_guard_has_gone() {
    passes(|| {
        for policy in ["fifo", "clock", "lru"] {
            let region = anonymous(100, 16, policy);
            let [first, second] = [(); 2].map(|()| region.pin(..4 * *PAGE).unwrap());
            drop(first);
            region.advise(.., Advice::DoneWith);
            scan(&region);
            assert_eq!(sys::present_pages(&second), 4, "{policy}");
            drop(second);
            scan(&region[4 * *PAGE..]);
            assert_eq!(sys::present_pages(&region[..4 * *PAGE]), 0, "{policy}");
            assert_eq!(region.counts().unwrap().peak_resident, 16, "{policy}");
        }
    });
}

#[test]
fn a_pin_is_refused_beyond_the_cap_and_outside_the_pool() {
    passes(|| {
        let (pool, other) = (pool(8, "fifo"), anonymous(1, 1, "fifo"));
        let forgetful = Region::anonymous(&pool, 8 * *PAGE).unwrap();
        std::mem::forget(forgetful.pin(..).unwrap());
        let region = Region::anonymous(&pool, 20 * *PAGE).unwrap();
        assert_eq!(region.pin(..1).unwrap_err().kind(), io::ErrorKind::QuotaExceeded);
        drop(forgetful);
        assert_eq!(region.pin(1..=8 * *PAGE).unwrap_err().kind(), io::ErrorKind::QuotaExceeded);
        assert_eq!(region.pin(..8 * *PAGE).unwrap().len(), 8 * *PAGE);
        for foreign in [&other[..], &[1, 2, 3]] {
            assert_eq!(pool.pin(foreign).unwrap_err().kind(), io::ErrorKind::InvalidInput);
        }
    });
}
