// A worker thread of io_uring, which nobody traces, faults on the program's pages.
#include "uring.h"

int main(void) {
    struct ring ring = new_ring();
    char *from = map(PAGES), *to = map(PAGES);
    struct io_uring_sqe request = {.flags = IOSQE_ASYNC, .fd = memfd_create("file", 0), .len = SIZE};
    for (long seed = 100; seed <= 300; seed += 100) {
        request.opcode = IORING_OP_WRITE, request.addr = (uintptr_t)fill_mixed(from, seed);
        CHECK(perform(&ring, request) == SIZE);
        request.opcode = IORING_OP_READ, request.addr = (uintptr_t)fill_mixed(to, 1);
        CHECK(perform(&ring, request) == SIZE);
        VERIFY(to, PAGES, seed);
    }
}
