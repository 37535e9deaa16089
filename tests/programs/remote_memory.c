// A process reads and writes the evicted pages of its child.
#include "common.h"
#include <sys/uio.h>

int main(void) {
    char *theirs = fill_mixed(map(PAGES), 1), *ours = map(PAGES), byte;
    int ends[2];
    CHECK(pipe(ends) == 0);
    pid_t child = checked_fork();
    if (!child) {
        close(ends[1]);
        if (read(ends[0], &byte, 1) != 1) _exit(0);
        evict_all();
        VERIFY(theirs, PAGES, 100);
        _exit(0);
    }
    struct iovec here = {ours, SIZE}, there = {theirs, SIZE};
    long moved = process_vm_readv(child, &here, 1, &there, 1, 0);
    NEED(moved >= 0 || (errno != ENOSYS && errno != EPERM), "process_vm_readv");
    CHECK(moved == SIZE);
    VERIFY(ours, PAGES, 1);
    fill_mixed(ours, 100);
    CHECK(process_vm_writev(child, &here, 1, &there, 1, 0) == SIZE && write(ends[1], "", 1) == 1);
    REAP(child);
}
