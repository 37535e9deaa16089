// A SIGPROF every millisecond interrupts faults, mappings and forks.
#include "common.h"
#include <time.h>

static volatile long ticks;

static void tick(int number, siginfo_t *info, void *context) { (void)number, (void)info, (void)context, ticks++; }

int main(void) {
    timer_t timer;
    struct sigevent event = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGPROF};
    handle(SIGPROF, tick, SA_RESTART);
    CHECK(timer_create(CLOCK_MONOTONIC, &event, &timer) == 0);
    CHECK(timer_settime(timer, 0, &(struct itimerspec){{0, 1000000}, {0, 1000000}}, NULL) == 0);
    for (long seed = 0; seed < 5 || ticks < 100; seed++) {
        char *pages = fill_mixed(map(PAGES), seed);
        pid_t child = checked_fork();
        VERIFY(pages, PAGES, seed);
        if (!child) _exit(0);
        REAP(child);
        CHECK(munmap(pages, SIZE) == 0);
    }
}
