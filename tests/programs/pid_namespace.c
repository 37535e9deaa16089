// Thread ids in fault messages are those of the program's own pid namespace.
#include "common.h"

static void *straddle(void *pages) {
    for (long i = 1; i < PAGES; i++) {
        char *from = (char *)pages + i * PAGE - 4, *to = (char *)pages + SIZE + i * PAGE - 4;
        move_word(to, from);
        CHECK(!memcmp(from, to, 8));
    }
    return NULL;
}

int main(void) {
    char *pages = fill_mixed(map(2 * PAGES), 1);
    NEED(!unshare(CLONE_NEWPID) || !unshare(CLONE_NEWUSER | CLONE_NEWPID), "pid namespaces");
    pid_t child = checked_fork();
    if (child) {
        REAP(child);
        VERIFY(pages, PAGES, 1);
        return 0;
    }
    CHECK(getpid() == 1);
    join(spawn(straddle, pages));
    child = checked_fork();
    VERIFY(pages, PAGES, 1);
    if (child) REAP(child);
}
