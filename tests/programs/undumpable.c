// A program that forbids inspection of itself, as key agents do, goes on being paged.
#include "common.h"

int main(void) {
    char *pages = fill_mixed(map(PAGES), 1);
    CHECK(prctl(PR_SET_DUMPABLE, 0) == 0);
    pid_t child = checked_fork();
    VERIFY(pages, PAGES, 1);
    check_writes_last(pages, 100);
    if (child) REAP(child);
}
