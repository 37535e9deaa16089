// Calls that a signal interrupts, and that the kernel continues, while another thread faults.
#include "straddle.h"
#include <linux/futex.h>
#include <poll.h>

#define WAIT 60

static atomic_int stop;
static pthread_t sleeper;

static void *interrupt(void *unused) {
    while (!stop) evict_all(), pthread_kill(sleeper, SIGWINCH), usleep(3000);
    return unused;
}

int main(void) {
    int ends[2];
    CHECK(pipe(ends) == 0);
    sleeper = pthread_self();
    pthread_t other = spawn(interrupt, NULL);
#ifdef SYS_poll
    CHECK(CALL(poll, NEW(struct pollfd, ends[0], POLLIN, 0), 1, WAIT) == 0);
#endif
    struct timespec *time = NEW(struct timespec, 0, WAIT * 1000000);
    CHECK(CALL(nanosleep, time, across(16)) == 0);
    CHECK(CALL(futex, NEW(int, 0), FUTEX_WAIT_PRIVATE, 0, time) < 0 && errno == ETIMEDOUT);
#ifdef SYS_select
    CHECK(CALL(select, ends[0] + 1, NEW(long, 1L << ends[0]), 0, 0, NEW(struct timeval, 0, WAIT * 1000)) == 0);
#endif
    stop = 1;
    join(other);
}
