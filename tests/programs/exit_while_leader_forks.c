// A thread ends the process while its first thread forks. The first thread's death is not reported
// until the others have died, so they must not wait for that fork to end.
#include "common.h"

static void *exit_soon(void *microseconds) {
    usleep((long)microseconds);
    _exit(0);
}

static void *sleep_forever(void *unused) {
    for (;;) pause();
    return unused;
}

int main(void) {
    evict_all();
    for (long round = 0; round < 60; round++) {
        pid_t child = checked_fork();
        if (!child) {
            spawn(sleep_forever, NULL), spawn(exit_soon, (void *)(500 + 43 * round));
            // The flags are invalid, so no child is made and most of the time goes to the call's entry.
            for (;;) syscall(SYS_clone, CLONE_SIGHAND, 0, 0, 0, 0);
        }
        CHECK(status_of(child) == 0);
    }
}
