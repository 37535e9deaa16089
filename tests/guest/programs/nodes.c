// Usage: nodes threads|moves|bound|inherits
// Checks on which node its pages land. Core 0 is on node 0, and core 1 on node 1.
#include "../../programs/common.h"
#include <linux/mempolicy.h>

enum { COUNT = 200 };

static void move_to(long core) {
    cpu_set_t only;
    CPU_ZERO(&only);
    CPU_SET(core, &only);
    CHECK(sched_setaffinity(0, sizeof only, &only) == 0);
}

// Loads each page, for the first time or again, and expects it on `node`.
static void load(char *pages, int is_first, int node) {
    for (long i = 0; i < COUNT; i++) {
        char *page = pages + i * PAGE;
        int found = -1;
        if (is_first) fill(page, 1, i);
        VERIFY(page, 1, i);
        CHECK(syscall(SYS_move_pages, 0, 1, &page, NULL, &found, 0) == 0);
        // Another thread's faults may have evicted it already.
        if (found != node && found != -ENOENT && found != -EFAULT)
            FAIL("page %ld is on node %d, not %d\n", i, found, node);
    }
}

static void *work_on(void *core) {
    move_to((long)core);
    char *pages = map(COUNT);
    load(pages, 1, (long)core);
    load(pages, 0, (long)core);
    return NULL;
}

int main(int count, char **arguments) {
    CHECK(count == 2);
    char *pages = map(COUNT);
    unsigned long second_node = 2;
    if (!strcmp(arguments[1], "threads")) {
        pthread_t other = spawn(work_on, (void *)1);
        work_on((void *)0);
        join(other);
    } else if (!strcmp(arguments[1], "moves")) {
        for (int round = 0; round < 3; round++) {
            move_to(round % 2);
            load(pages, round == 0, round % 2);
        }
    } else if (!strcmp(arguments[1], "bound")) {
        move_to(0);
        CHECK(syscall(SYS_mbind, pages, COUNT * PAGE, MPOL_BIND, &second_node, 64, 0) == 0);
        load(pages, 1, 1);
        load(pages, 0, 1);
    } else {
        move_to(0);
        load(pages, 1, 1);
    }
}
