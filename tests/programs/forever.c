// forever [crash]: says that it is paged, and then faults for ever, or crashes. It has a second
// thread and a child, and says WRONG if any of them ever reads a wrong byte.
#include "common.h"

int main(int count, char **words) {
    (void)words;
    atomic_int never = 0;
    VERIFY(fill_mixed(map(PAGES), 1), PAGES, 1);
    if (count > 1) {
        prctl(PR_SET_DUMPABLE, 0);
        *(volatile char *)map_with(NULL, 1, PROT_NONE, ANONYMOUS) = 1;
    }
    if (!checked_fork()) {
        evict_all();
        dprintf(1, "paged\n");
    } else {
        spawn(keep_faulting, &never);
    }
    keep_faulting(&never);
}
