// Starts a task that no tracer can follow, and then checks its memory.
#include "common.h"

int main(void) {
    char *pages = fill_mixed(map(PAGES), 1);
    pid_t child = syscall(SYS_clone, CLONE_UNTRACED | SIGCHLD, NULL, NULL, NULL, 0);
    VERIFY(pages, PAGES, 1);
    if (child) REAP(child);
}
