// Ten threads each touch one page last and sleep, and the first thread goes round those pages.
#include "common.h"

static void *touch_and_sleep(void *page) {
    // Nothing lies between the touch and the call, not even the stack.
    *(volatile char *)page = 1;
    raw_call(SYS_ppoll, 0, 0, 0, 0);
    return NULL;
}

int main(void) {
    volatile char *pages = map(10);
    for (int page = 0; page < 10; page++) spawn(touch_and_sleep, (char *)pages + page * PAGE);
    for (int page = 0; page < 10; page++) {
        while (!pages[page * PAGE]) sched_yield();
    }
    for (int step = 0; step < 1000; step++) pages[step % 10 * PAGE];
    _exit(0);
}
