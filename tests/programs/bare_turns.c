// Usage: bare_turns STEP...
// A parent writes 26 pages and forks two children. Then the three take turns in the order of the
// steps. `1c` has process 1 read page c, and `1C` has it write there; the parent is process 0.
// It has no C library, so these pages are all that is paged. It exits with 1 on a wrong byte.
#include "bare.h"

#define PAGES 26
#define PROCESSES 3

__attribute__((used)) static void start(long *stack) {
    char **steps = (char **)stack + 2, baton = 0;
    volatile long *pages = (long *)raw_call(SYS_mmap, 0, PAGES * PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS);
    volatile long expected[PAGES];
    int pipes[PROCESSES][2] = {0}, self = 0, last = 0, status = 0, has_failed = 0;
    for (int page = 0; page < PAGES; page++) pages[page * (PAGE / 8)] = expected[page] = -1 - page;
    for (int who = 0; who < PROCESSES; who++) raw_call(SYS_pipe2, (long)pipes[who], 0, 0, 0);
    for (int who = 1; who < PROCESSES && !self; who++) self = new_process() ? 0 : who;

    // The turn goes to the parent at the end, so that no process exits before.
    for (long at = 0;; at++) {
        int who = steps[at] ? steps[at][0] - '0' : 0;
        if (who != last && self == last) raw_call(SYS_write, pipes[who][1], (long)&baton, 1, 0);
        if (who != last && self == who) raw_call(SYS_read, pipes[who][0], (long)&baton, 1, 0);
        if (!steps[at]) break;
        int page = (steps[at][1] | 32) - 'a';
        if (self == who && steps[at][1] < 'a') pages[page * (PAGE / 8)] = expected[page] = at + 1;
        if (self == who) has_failed |= pages[page * (PAGE / 8)] != expected[page];
        last = who;
    }
    if (self) raw_call(SYS_read, pipes[self][0], (long)&baton, 1, 0);
    for (int who = 1; who < PROCESSES && !self; who++) {
        raw_call(SYS_write, pipes[who][1], (long)&baton, 1, 0);
        raw_call(SYS_wait4, -1, (long)&status, 0, 0);
        has_failed |= status != 0;
    }
    raw_call(SYS_exit, has_failed, 0, 0, 0);
}

START_WITH_STACK;
