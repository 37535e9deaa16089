// A buffer that is registered with io_uring stays pinned, and is written with no fault.
#include "uring.h"
#include <sys/uio.h>

int main(void) {
    struct ring ring = new_ring();
    int file = memfd_create("file", 0);
    char *source = map(PAGES), *pages = fill_mixed(map(PAGES), 1);
    struct iovec buffer = {pages, SIZE};
    struct io_uring_sqe read = {.opcode = IORING_OP_READ_FIXED, .fd = file, .addr = (uintptr_t)pages, .len = SIZE};
    CHECK(syscall(SYS_io_uring_register, ring.file, IORING_REGISTER_BUFFERS, &buffer, 1) == 0);
    for (long seed = 100; seed <= 300; seed += 100) {
        CHECK(pwrite(file, fill_mixed(source, seed), SIZE, 0) == SIZE && perform(&ring, read) == SIZE);
        VERIFY(pages, PAGES, seed);
    }
    CHECK(syscall(SYS_io_uring_register, ring.file, IORING_UNREGISTER_BUFFERS, NULL, 0) == 0);
    evict_all();
    VERIFY(pages, PAGES, 300);
}
