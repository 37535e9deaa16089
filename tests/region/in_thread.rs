//! Pools whose faults are served by the threads that take them.

use std::io::Write;

use super::*;
use crate::counts::{LECTURE, walk};
use crate::failures::raises_sigbus;

fn pool(frames: usize, policy: &str) -> Pool {
    Pool::builder(frames * *PAGE).policy(policy).serve_in_thread().build().unwrap()
}

#[test]
fn the_counts_are_the_textbooks_also_for_a_loop_that_alternates() {
    passes(|| {
        let string = LECTURE.replace('0', "0:w").replace('2', "2:w");
        for (policy, expected) in [("fifo", [15, 6]), ("clock", [14, 5]), ("lru", [12, 4])] {
            let counts = walk(&pool(3, policy), 2, &string);
            assert_eq!([counts.faults, counts.writebacks], expected, "{policy}");
        }
        assert_eq!(walk(&pool(1, "fifo"), 1, &"0 1 ".repeat(50)).faults, 100);
    });
}

#[test]
fn threads_find_their_bytes_whatever_they_do() {
    passes(|| {
        for policy in ["fifo", "clock", "lifo"] {
            let pool = pool(12, policy);
            let mut region = Region::anonymous(&pool, 4 * 16 * *PAGE + 2).unwrap();
            let mut model = vec![0; region.len()];
            // Neighbours share a page.
            let length = 16 * *PAGE + 100;
            thread::scope(|scope| {
                let parts = region.chunks_mut(length).zip(model.chunks_mut(length));
                for (seed, (part, model)) in parts.enumerate() {
                    let pool = &pool;
                    scope.spawn(move || model::play(pool, part, model, seed, 300));
                }
            });
            assert!(*region == model && pool.counts().unwrap().evictions > 100, "{policy}");
        }
    });
}

#[test]
fn an_instruction_gets_all_its_pages_in_one_frame() {
    passes(|| {
        let pool = pool(1, "fifo");
        let [mut from, mut to] = [(); 2].map(|()| Region::anonymous(&pool, 2 * *PAGE).unwrap());
        (*PAGE - 3..*PAGE + 5).for_each(|at| sys::write(&mut from, at, 7));
        sys::move_word(&mut to[*PAGE - 3..], &from[*PAGE - 3..]);
        assert_eq!(sys::read_word(&to[*PAGE - 3..]), u64::from_ne_bytes([7; 8]));
    });
}

#[test]
fn a_system_call_needs_a_pin() {
    passes(|| {
        let region = Region::anonymous(&pool(8, "fifo"), *PAGE).unwrap();
        let (_reader, mut writer) = io::pipe().unwrap();
        assert_eq!(writer.write(&region).unwrap_err().raw_os_error(), Some(libc::EFAULT));
        assert_eq!(writer.write(&region.pin(..).unwrap()).unwrap(), *PAGE);
    });
}

#[test]
fn a_page_that_cannot_be_read_still_raises_sigbus() {
    raises_sigbus("a bad sector", || {
        let mock = sys::Mock { unreadable: Some(*PAGE).into(), ..Default::default() };
        let (_, region) = mock.region(&pool(8, "fifo"), &vec![1; 2 * *PAGE]);
        assert_eq!(region[0], 1);
        (region, *PAGE)
    });
}

#[test]
fn the_sigbus_of_another_mapping_is_passed_on() {
    raises_sigbus("its file was cut short", || {
        let own = Region::anonymous(&pool(8, "fifo"), *PAGE).unwrap();
        assert_eq!(own[0], 0);
        std::mem::forget(own);
        let file = files::file_with(&pattern(*PAGE, 0));
        let other = sys::map(&super::pool(8, "fifo"), &file).unwrap();
        file.set_len(0).unwrap();
        (other, 0)
    });
}
