// A process that shares its parent's memory goes on using it after the parent has execed.
#include "common.h"

static char *pages;
static int ends[2];

static int outlive(void *unused) {
    close(ends[1]);
    CHECK(read(ends[0], &unused, 1) == 0);
    VERIFY(pages, PAGES, 1);
    check_writes_last(pages, 100);
    return 0;
}

int main(int count, char **words) {
    int status;
    if (count > 1) return !(wait(&status) > 0 && status == 0);
    pages = fill_mixed(map(PAGES), 1);
    CHECK(pipe2(ends, O_CLOEXEC) == 0);
    CHECK(clone(outlive, map(PAGES) + SIZE, CLONE_VM | SIGCHLD, NULL) > 0);
    CHECK(execl("/proc/self/exe", words[0], "wait", NULL) == 0);
}
