// A thousand children, ten at a time, each reading and writing pages that were evicted.
#include "common.h"

int main(void) {
    char *pages = map(8 * PAGES);
    fill(pages, 8 * PAGES, 1);
    for (int batch = 0; batch < 100; batch++) {
        pid_t children[10];
        for (int i = 0; i < 10; i++) {
            if ((children[i] = checked_fork())) continue;
            long page = (batch * 10 + i) % (8 * PAGES);
            VERIFY(pages + page * PAGE, 1, 1 + page), fill(pages + page * PAGE, 1, 0);
            _exit(0);
        }
        for (int i = 0; i < 10; i++) REAP(children[i]);
    }
    VERIFY(pages, 8 * PAGES, 1);
}
