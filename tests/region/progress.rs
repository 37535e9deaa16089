//! Every thread gets on, under any policy.

use std::sync::{Barrier, Mutex, mpsc};

use super::*;

#[test]
fn an_instruction_gets_all_its_pages_under_every_policy() {
    passes(|| {
        let expected = pattern(24 * *PAGE, 0);
        for (policy, frames) in
            online_policies().into_iter().map(|policy| (policy, 8)).chain([("fifo", 1)])
        {
            let pool = pool(frames, policy);
            let [mut from, mut to] =
                [(); 2].map(|()| Region::anonymous(&pool, 24 * *PAGE).unwrap());
            from.chunks_mut(*PAGE)
                .zip(expected.chunks(*PAGE))
                .for_each(|(page, bytes)| page.copy_from_slice(bytes));
            // Across two pages on either side, and then within one.
            for at in (1..24).flat_map(|page| [page * *PAGE - 3, page * *PAGE + 2000]) {
                sys::move_word(&mut to[at..], &from[at..]);
                assert_eq!(sys::read_word(&to[at..]), sys::read_word(&expected[at..]), "{policy}");
            }
            let counts = pool.counts().unwrap();
            let granted = if counts.forced_grants > 0 { 4 } else { 0 };
            assert!(counts.peak_resident <= frames as u64 + granted, "{policy}: {counts:?}");
        }
    });
}

#[test]
fn more_threads_than_frames_all_finish() {
    passes(|| {
        for policy in ["fifo", "lifo", "mru", "clock"] {
            let mut region = anonymous(32 * 4, 8, policy);
            let start = Barrier::new(32);
            thread::scope(|scope| {
                for part in region.chunks_mut(4 * *PAGE) {
                    scope.spawn(|| {
                        start.wait();
                        for step in 0..100 {
                            sys::write(
                                part,
                                step % 4 * *PAGE,
                                sys::read(part, (step + 3) % 4 * *PAGE) + 1,
                            );
                        }
                    });
                }
            });
            assert!(region.chunks(4 * *PAGE).all(|part| part[3 * *PAGE] == 100), "{policy}");
        }
    });
}

#[test]
fn one_threads_slow_load_does_not_hold_up_another() {
    passes(|| {
        let ((began, has_begun), (end, may_end)) = (mpsc::channel(), mpsc::channel());
        let may_end = Mutex::new(may_end);
        let on_read = move |offset| {
            if offset == 5 * *PAGE {
                began.send(()).unwrap();
                may_end.lock().unwrap().recv().unwrap()
            }
        };
        let bytes = pattern(8 * *PAGE, 0);
        let mock = sys::Mock { on_read: Some(Box::new(on_read)), ..Default::default() };
        let (_, region) = mock.region(&pool(8, "fifo"), &bytes);
        sys::read(&region, 0);
        thread::scope(|scope| {
            scope.spawn(|| assert_eq!(region[5 * *PAGE], bytes[5 * *PAGE]));
            has_begun.recv().unwrap();
            assert_eq!(region[*PAGE], bytes[*PAGE]);
            end.send(()).unwrap();
        });
    });
}

/// No call of the store returns until eight are under way.
#[test]
fn eight_threads_read_and_write_a_slow_store_at_once() {
    passes(|| {
        let meeting = |first: usize, end: usize| -> Box<dyn Fn(usize) + Send + Sync> {
            let barrier = Barrier::new(8);
            Box::new(move |offset| {
                _ = (first..end).contains(&(offset / *PAGE)).then(|| barrier.wait())
            })
        };
        let (on_read, on_write) = (Some(meeting(16, 32)), Some(meeting(0, 16)));
        let bytes = pattern(32 * *PAGE, 0);
        let mock = sys::Mock { on_read, on_write, ..Default::default() };
        let (mock, mut region) = mock.region(&pool(8, "fifo"), &bytes);
        // They are no neighbours, so that each victim is written by itself.
        (0..8).for_each(|page| sys::write(&mut region, 2 * page * *PAGE, 0));
        thread::scope(|scope| {
            for at in (16..32).step_by(2).map(|page| page * *PAGE) {
                let (region, bytes) = (&region, &bytes);
                scope.spawn(move || assert_eq!(region[at], bytes[at]));
            }
        });
        assert!((0..8).all(|page| mock.bytes.lock().unwrap()[2 * page * *PAGE] == 0));
    });
}
