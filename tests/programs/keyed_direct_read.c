// The device reads into pinned pages that have a protection key, in a process and in its child.
#include "common.h"

#define COUNT 256

static void read_directly(int file, char *pages) {
    memset(pages, 0, COUNT * PAGE);
    CHECK(pread(file, pages, COUNT * PAGE, 0) == COUNT * PAGE);
    evict_all();
    VERIFY(pages, COUNT, 1);
}

int main(void) {
    int file = direct_file(COUNT), unused = pkey_alloc(0, 0), key = pkey_alloc(0, 0);
    NEED(unused > 0 && key > 0, "protection keys");
    char *pages = map(COUNT);
    CHECK(pkey_mprotect(pages, COUNT * PAGE, READ_WRITE, key) == 0);
    read_directly(file, pages);
    pid_t child = checked_fork();
    if (child) REAP(child), CHECK(pkey_mprotect(pages, COUNT * PAGE, READ_WRITE | PROT_EXEC, key) == 0);
    read_directly(file, pages);
}
