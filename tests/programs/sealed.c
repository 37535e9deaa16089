// The pages of a sealed, read-only range cannot be dropped.
#include "common.h"

enum { MSEAL = 462 };

int main(void) {
    char *writable = fill_mixed(map(PAGES), 100), *pages = fill_mixed(map(PAGES), 1);
    CHECK(mprotect(pages, SIZE, PROT_READ) == 0);
    NEED(syscall(MSEAL, pages, SIZE, 0) == 0 && syscall(MSEAL, writable, SIZE, 0) == 0, "mseal");
    CHECK(munmap(pages, SIZE) < 0 && madvise(pages, SIZE, MADV_DONTNEED) < 0);
    pid_t child = checked_fork();
    evict_all();
    VERIFY(pages, PAGES, 1), VERIFY(writable, PAGES, 100);
    check_writes_last(writable, 200);
    if (child) REAP(child);
}
