// An io_uring that takes one request at a time.
#pragma once
#include "common.h"
#include <linux/io_uring.h>

struct ring {
    int file, enter_flags;
    struct io_uring_params setup;
    char *queues, *requests;
};

static inline struct ring new_ring_with(int flags) {
    const int own_memory = 1 << 14, no_array = 1 << 16;
    struct ring ring = {.setup.flags = flags};
    if (flags & own_memory) {
        // Each address is the last word of its offsets.
        ((char **)(&ring.setup.cq_off + 1))[-1] = ring.queues = map(1);
        ((char **)(&ring.setup.sq_off + 1))[-1] = ring.requests = map(1);
    }
    ring.file = syscall(SYS_io_uring_setup, 4, &ring.setup);
    NEED(ring.file >= 0, "io_uring");
    if (!(flags & own_memory)) {
        ring.queues = mmap(NULL, PAGE, READ_WRITE, MAP_SHARED, ring.file, IORING_OFF_SQ_RING);
        ring.requests = mmap(NULL, PAGE, READ_WRITE, MAP_SHARED, ring.file, IORING_OFF_SQES);
        CHECK(ring.queues != MAP_FAILED && ring.requests != MAP_FAILED);
    }
    for (int i = 0; i < 4 && !(flags & no_array); i++) ((int *)(ring.queues + ring.setup.sq_off.array))[i] = i;
    return ring;
}

static inline struct ring new_ring(void) { return new_ring_with(0); }

// Waits for the request, and gives its result.
static inline int perform(struct ring *ring, struct io_uring_sqe request) {
    struct io_cqring_offsets *at = &ring->setup.cq_off;
    atomic_uint *tail = (atomic_uint *)(ring->queues + ring->setup.sq_off.tail);
    long size = ring->setup.flags & IORING_SETUP_SQE128 ? 128 : 64;
    memcpy(ring->requests + *tail % 4 * size, &request, sizeof request);
    ++*tail;
    CHECK(syscall(SYS_io_uring_enter, ring->file, 1, 1, IORING_ENTER_GETEVENTS | ring->enter_flags, NULL, 0) == 1);
    unsigned head = (*(atomic_uint *)(ring->queues + at->head))++;
    CHECK(*(atomic_uint *)(ring->queues + at->tail) == head + 1);
    return ((struct io_uring_cqe *)(ring->queues + at->cqes))[head % ring->setup.cq_entries].res;
}
