// A child that borrows its parent's memory faults in it, and then exits or execs.
#include "common.h"
#include <spawn.h>

int main(int count, char **words) {
    char *pages = fill_mixed(map(PAGES), 1);
    if (count > 1) return VERIFY(pages, PAGES, 1), 0;
    pid_t child = vfork();
    if (!child) {
        VERIFY(pages, PAGES, 1), fill(pages, PAGES, 100);
        _exit(0);
    }
    REAP(child);
    VERIFY(pages, PAGES, 100);
    char *again[] = {words[0], "again", NULL};
    CHECK(posix_spawn(&child, "/no/such/program", NULL, NULL, again, environ) == ENOENT);
    CHECK(posix_spawn(&child, "/proc/self/exe", NULL, NULL, again, environ) == 0);
    VERIFY(pages, PAGES, 100);
    REAP(child);
}
