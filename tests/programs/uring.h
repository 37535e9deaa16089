// An io_uring that takes one request at a time.
#pragma once
#include "common.h"
#include <linux/io_uring.h>

struct ring {
    int file;
    struct io_uring_params setup;
    char *queues;
    struct io_uring_sqe *request;
};

static inline struct ring new_ring(void) {
    struct ring ring = {0};
    ring.file = syscall(SYS_io_uring_setup, 1, &ring.setup);
    NEED(ring.file >= 0, "io_uring");
    ring.queues = mmap(NULL, PAGE, READ_WRITE, MAP_SHARED, ring.file, IORING_OFF_SQ_RING);
    ring.request = mmap(NULL, PAGE, READ_WRITE, MAP_SHARED, ring.file, IORING_OFF_SQES);
    CHECK(ring.queues != MAP_FAILED && ring.request != MAP_FAILED);
    return ring;
}

// Waits for the request, and gives its result.
static inline int perform(struct ring *ring, struct io_uring_sqe request) {
    struct io_cqring_offsets *at = &ring->setup.cq_off;
    *ring->request = request;
    ++*(atomic_uint *)(ring->queues + ring->setup.sq_off.tail);
    CHECK(syscall(SYS_io_uring_enter, ring->file, 1, 1, IORING_ENTER_GETEVENTS, NULL, 0) == 1);
    unsigned head = (*(atomic_uint *)(ring->queues + at->head))++;
    CHECK(*(atomic_uint *)(ring->queues + at->tail) == head + 1);
    return ((struct io_uring_cqe *)(ring->queues + at->cqes))[head % ring->setup.cq_entries].res;
}
