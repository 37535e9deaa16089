// uring_polled kernel|own: submits as liburing does with SQPOLL, which is with no call unless the
// kernel's thread sleeps, and then spins for the results.
#include "uring.h"

int main(int count, char **words) {
    const int own_memory = 1 << 14, single_issuer = 1 << 12;
    CHECK(count > 1);
    int flags = IORING_SETUP_SQPOLL | single_issuer | (strcmp(words[1], "own") ? 0 : own_memory);
    struct ring ring = new_ring_with(flags);
    CHECK((int)ring.setup.flags == flags);
    atomic_uint *tail = (atomic_uint *)(ring.queues + ring.setup.sq_off.tail);
    atomic_uint *state = (atomic_uint *)(ring.queues + ring.setup.sq_off.flags);
    atomic_uint *done = (atomic_uint *)(ring.queues + ring.setup.cq_off.tail);
    int file = memfd_create("data", 0);
    CHECK(write(file, fill_mixed(map(PAGES), 1), SIZE) == SIZE);
    for (int round = 0; round < 5; round++) {
        char *pages = fill_mixed(map(PAGES), 2);
        for (int half = 0; half < 2; half++) {
            ((struct io_uring_sqe *)ring.requests)[*tail % 4] = (struct io_uring_sqe){
                .opcode = IORING_OP_READ, .fd = file, .off = half * SIZE / 2,
                .addr = (uintptr_t)pages + half * SIZE / 2, .len = SIZE / 2};
            ++*tail;
        }
        // The count says nothing to such a ring, and comes back.
        if (*state & IORING_SQ_NEED_WAKEUP)
            CHECK(syscall(SYS_io_uring_enter, ring.file, round, 0, IORING_ENTER_SQ_WAKEUP, NULL, 0) == round);
        while (*done != *tail) sched_yield();
        *(atomic_uint *)(ring.queues + ring.setup.cq_off.head) = *done;
        flush();
        VERIFY(pages, PAGES, 1);
    }
}
