// A pin outlasts the mprotect that makes its page read-only, and the kernel still writes there.
#include "uring.h"
#include <sys/uio.h>

int main(void) {
    struct ring ring = new_ring();
    int file = memfd_create("file", 0);
    char *source = fill_mixed(map(PAGES), 100), *pages = fill_mixed(map(PAGES), 1);
    struct iovec buffer = {pages, SIZE};
    struct io_uring_sqe read = {.opcode = IORING_OP_READ_FIXED, .fd = file, .addr = (uintptr_t)pages, .len = SIZE};
    CHECK(syscall(SYS_io_uring_register, ring.file, IORING_REGISTER_BUFFERS, &buffer, 1) == 0);
    CHECK(mprotect(pages, SIZE, PROT_READ) == 0);
    for (int round = 0; round < 8; round++) flush();
    CHECK(write(file, source, SIZE) == SIZE && perform(&ring, read) == SIZE);
    VERIFY(pages, PAGES, 100);
}
