// beyond_limits WHAT: does something that upager cannot follow, and then checks its memory.
#include "uring.h"

int main(int count, char **words) {
    CHECK(count == 2);
    char *pages = fill_mixed(map(PAGES), 1);
    if (!strcmp(words[1], "untraced")) {
        pid_t child = syscall(SYS_clone, CLONE_UNTRACED | SIGCHLD, NULL, NULL, NULL, 0);
        VERIFY(pages, PAGES, 1);
        if (child) REAP(child);
    } else {
        // Page 3 is resident, and page 20 is not.
        char *page = pages + (strcmp(words[1], "uring-resident") ? 20 : 3) * PAGE;
        struct ring ring = new_ring();
        struct io_uring_sqe advice = {.opcode = IORING_OP_MADVISE, .addr = (uintptr_t)page, .len = PAGE,
                                      .fadvise_advice = MADV_DONTNEED};
        CHECK(perform(&ring, advice) == 0);
        VERIFY_ZERO(page, 1);
    }
}
