// A program that has used up its descriptors can still fork.
#include "common.h"
#include <sys/resource.h>

int main(void) {
    char *pages = fill_mixed(map(PAGES), 1);
    CHECK(setrlimit(RLIMIT_NOFILE, &(struct rlimit){16, 16}) == 0);
    while (dup(2) >= 0) {}
    pid_t child = checked_fork();
    VERIFY(pages, PAGES, 1);
    if (child) REAP(child);
}
