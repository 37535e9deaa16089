// process_vm_writev pins more pages of another process than there are frames.
#include "common.h"
#include <sys/uio.h>

#define COUNT 256

int main(void) {
    int ends[2];
    char *pages = map(COUNT), byte;
    CHECK(pipe(ends) == 0);
    pid_t child = checked_fork();
    if (!child) return CHECK(read(ends[0], &byte, 1) == 1), VERIFY(pages, COUNT, 1), 0;
    struct iovec range = {pages, COUNT * PAGE};
    fill(pages, COUNT, 1);
    CHECK(process_vm_writev(child, &range, 1, &range, 1, 0) == COUNT * PAGE && write(ends[1], "", 1) == 1);
    REAP(child);
}
