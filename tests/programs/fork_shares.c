// Three generations see the pages from before their fork, and none sees another's writes.
#include "common.h"

static void descend(char *pages, int generations) {
    long seed = 1000 * generations;
    int turn[2];
    CHECK(pipe(turn) == 0);
    fill_mixed(pages, seed);
    pid_t child = checked_fork();
    if (!child) {
        CHECK(read(turn[0], (char[1]){0}, 1) == 1);
        VERIFY(pages, PAGES, seed);
        if (generations > 1) descend(pages, generations - 1);
        _exit(0);
    }
    check_writes_last(pages, seed + 100);
    CHECK(write(turn[1], "", 1) == 1);
    REAP(child);
    VERIFY(pages, PAGES, seed + 100);
}

int main(void) { descend(map(PAGES), 3); }
