// A buffer that is registered with io_uring stays pinned, and is written with no fault.
#include "common.h"
#include <linux/io_uring.h>
#include <sys/uio.h>

int main(void) {
    struct io_uring_params setup = {0};
    int ring = syscall(SYS_io_uring_setup, 1, &setup), file = memfd_create("file", 0);
    NEED(ring >= 0, "io_uring");
    char *queues = mmap(NULL, PAGE, READ_WRITE, MAP_SHARED, ring, IORING_OFF_SQ_RING);
    struct io_uring_sqe *request = mmap(NULL, PAGE, READ_WRITE, MAP_SHARED, ring, IORING_OFF_SQES);
    CHECK(queues != MAP_FAILED && request != MAP_FAILED);

    char *source = map(PAGES), *pages = fill_mixed(map(PAGES), 1);
    struct iovec buffer = {pages, SIZE};
    CHECK(syscall(SYS_io_uring_register, ring, IORING_REGISTER_BUFFERS, &buffer, 1) == 0);
    long seed = 1;
    while (seed < 300) {
        CHECK(pwrite(file, fill_mixed(source, seed += 100), SIZE, 0) == SIZE);
        *request = (struct io_uring_sqe){.opcode = IORING_OP_READ_FIXED, .fd = file,
                                         .addr = (uintptr_t)pages, .len = SIZE};
        ++*(atomic_uint *)(queues + setup.sq_off.tail);
        CHECK(syscall(SYS_io_uring_enter, ring, 1, 1, IORING_ENTER_GETEVENTS, NULL, 0) == 1);
        unsigned head = (*(atomic_uint *)(queues + setup.cq_off.head))++ % setup.cq_entries;
        CHECK(((struct io_uring_cqe *)(queues + setup.cq_off.cqes))[head].res == SIZE);
        VERIFY(pages, PAGES, seed);
    }
    CHECK(syscall(SYS_io_uring_register, ring, IORING_UNREGISTER_BUFFERS, NULL, 0) == 0);
    evict_all();
    VERIFY(pages, PAGES, seed);
}
