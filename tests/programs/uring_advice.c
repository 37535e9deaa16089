// uring_advice RING [cold]: discards an evicted page through an io_uring of that kind, or gives a
// hint that changes nothing.
#include "uring.h"

int main(int count, char **words) {
    const int own_memory = 1 << 14, only_registered = 1 << 15, no_array = 1 << 16;
    CHECK(count > 1);
    int flags = !strcmp(words[1], "polled")       ? IORING_SETUP_SQPOLL
                : !strcmp(words[1], "no-array")   ? no_array | IORING_SETUP_SQE128
                : !strcmp(words[1], "own-memory") ? own_memory
                : !strcmp(words[1], "no-file")    ? own_memory | only_registered
                                                  : 0;
    char *pages = fill_mixed(map(PAGES), 1);
    struct ring ring = new_ring_with(flags);
    if (!strcmp(words[1], "registered")) {
        struct io_uring_rsrc_update update = {.offset = -1, .data = ring.file};
        CHECK(syscall(SYS_io_uring_register, ring.file, IORING_REGISTER_RING_FDS, &update, 1) == 1);
        ring.file = update.offset, ring.enter_flags = IORING_ENTER_REGISTERED_RING;
    }
    if (flags & only_registered) ring.enter_flags = IORING_ENTER_REGISTERED_RING;
    if (flags & IORING_SETUP_SQPOLL) ring.enter_flags = IORING_ENTER_SQ_WAKEUP;
    for (int i = 0; i < 5; i++) CHECK(perform(&ring, (struct io_uring_sqe){.opcode = IORING_OP_NOP}) == 0);
    flush();
    struct io_uring_sqe advice = {.opcode = IORING_OP_MADVISE, .addr = (uintptr_t)pages, .len = PAGE,
                                  .fadvise_advice = count > 2 ? MADV_COLD : MADV_DONTNEED};
    CHECK(perform(&ring, advice) == 0);
    count > 2 ? VERIFY(pages, 1, 1) : VERIFY_ZERO(pages, 1);
}
