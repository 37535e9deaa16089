// The main thread ends, and another goes on faulting, mapping and forking.
#include "common.h"

static char *pages;

static void *outlive(void *leader) {
    join((pthread_t)leader);
    VERIFY(pages, PAGES, 1);
    char *more = fill_mixed(map(PAGES), 100);
    pid_t child = checked_fork();
    VERIFY(more, PAGES, 100);
    if (child) REAP(child);
    _exit(0);
}

int main(void) {
    pages = fill_mixed(map(PAGES), 1);
    spawn(outlive, (void *)pthread_self());
    syscall(SYS_exit, 0);
}
