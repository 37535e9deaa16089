// A call that the program's own filter hands to a tracer fails, since the program has none.
#include "filter.h"

int main(void) {
    char *pages = fill_mixed(map(PAGES), 1);
    filter(SYS_getppid, -1, SECCOMP_RET_TRACE, 0), filter(SYS_munmap, SIZE, SECCOMP_RET_TRACE | 1, 0);
    CHECK(syscall(SYS_getppid) < 0 && errno == ENOSYS);
    CHECK(munmap(pages, SIZE) < 0 && errno == ENOSYS);
    flush(), VERIFY(pages, PAGES, 1);
}
