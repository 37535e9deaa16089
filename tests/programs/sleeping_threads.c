// Ten threads each touch one page last and sleep, and the first thread goes round those pages.
#include "common.h"

static void *touch_and_sleep(void *page) {
    register long call __asm__("rax") = SYS_pause;
    // Nothing lies between the touch and the call, not even the stack.
    __asm__ volatile("movb $1, (%1); syscall" : "+r"(call) : "r"(page) : "rcx", "r11", "memory");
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
