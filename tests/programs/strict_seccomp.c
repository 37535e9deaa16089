// In strict mode a task may read, write and exit. Any other call kills it, and it alone.
#include "common.h"
#include <linux/seccomp.h>

static int ends[2];
static char *pages;

static void *confine(void *then) {
    CHECK(prctl(PR_SET_SECCOMP, SECCOMP_MODE_STRICT) == 0);
    CHECK(write(ends[1], pages + 9 * PAGE, PAGE) == PAGE && read(ends[0], pages, PAGE) == PAGE);
    VERIFY(pages, 1, 10);
    syscall((long)then, 0);
    FAIL("the call was allowed\n");
}

static int status_after(long call) {
    pid_t child = checked_fork();
    if (!child) confine((void *)call);
    return status_of(child);
}

int main(void) {
    pages = fill_mixed(map(PAGES), 1);
    CHECK(pipe(ends) == 0), flush();
    CHECK(status_after(SYS_exit) == 0 && status_after(SYS_getpid) == SIGKILL);
    join(spawn(confine, (void *)SYS_getpid));
    VERIFY(pages, 1, 10);
}
