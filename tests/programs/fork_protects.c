// The child's writes to clean pages are noticed. The parent's pages stay marked as shared after
// the child has gone, and must be evicted all the same.
#include "common.h"

int main(void) {
    char *pages = map(PAGES);
    for (int writes = 0; writes < 2; writes++) {
        fill_mixed(pages, 1);
        pid_t child = syscall(SYS_clone, SIGCHLD, 0, 0, 0, 0);
        if (!child) {
            if (writes) check_writes_last(pages, 100);
            _exit(0);
        }
        REAP(child);
        evict_all();
        VERIFY(pages, PAGES, 1);
    }
}
