// MADV_WIPEONFORK and MADV_DONTFORK, and their undoing.
#include "common.h"

int main(void) {
    char *pages = fill_mixed(map(PAGES), 1);
    CHECK(madvise(pages + 2 * PAGE, 8 * PAGE, MADV_WIPEONFORK) == 0);
    CHECK(madvise(pages + 10 * PAGE, 8 * PAGE, MADV_DONTFORK) == 0);
    pid_t child = checked_fork();
    if (!child) {
        VERIFY(pages, 2, 1), VERIFY_ZERO(pages + 2 * PAGE, 8), VERIFY(pages + 18 * PAGE, PAGES - 18, 19);
        VERIFY_ZERO(map_with(pages + 10 * PAGE, 8, READ_WRITE, ANONYMOUS | MAP_FIXED_NOREPLACE), 8);
        fill_mixed(pages, 100);
        if (!(child = checked_fork())) VERIFY_ZERO(pages + 2 * PAGE, 8), VERIFY(pages + 10 * PAGE, 8, 110);
        else REAP(child);
        _exit(0);
    }
    REAP(child);
    CHECK(madvise(pages, SIZE, MADV_KEEPONFORK) == 0 && madvise(pages, SIZE, MADV_DOFORK) == 0);
    child = checked_fork();
    VERIFY(pages, PAGES, 1);
    if (child) REAP(child);
}
