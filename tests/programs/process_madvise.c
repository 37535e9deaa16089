// A process can also discard its own pages through a pidfd.
#include "common.h"
#include <sys/uio.h>

int main(void) {
    char *pages = fill_mixed(map(PAGES), 1);
    struct iovec range = {pages + 2 * PAGE, 8 * PAGE};
    long self = syscall(SYS_pidfd_open, getpid(), 0);
    long done = syscall(SYS_process_madvise, self, &range, 1, MADV_DONTNEED, 0);
    // Before Linux 6.13 the call refuses this advice.
    done == 8 * PAGE ? VERIFY_ZERO(pages + 2 * PAGE, 8) : VERIFY(pages + 2 * PAGE, 8, 3);
    VERIFY(pages, 2, 1), VERIFY(pages + 10 * PAGE, PAGES - 10, 11);
}
