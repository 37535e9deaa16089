// Many threads make a call that upager stops at, so one of them is always waiting for it. They do so
// until the oldest and the youngest thread have had their turns too.
#include "common.h"

enum { BUSY = 24, TURNS = 100 };
static atomic_int started, finished;

static void stop(void) { CHECK(syscall(SYS_openat2, -1, NULL, NULL, 0) == -1); }

static void *keep_calling(void *nothing) {
    for (started++; finished < 2;) stop();
    return nothing;
}

static void *take_turns(void *nothing) {
    while (started < BUSY) usleep(1000);
    for (int turn = 0; turn < TURNS; turn++) stop();
    finished++;
    return nothing;
}

int main(void) {
    spawn(take_turns, NULL);
    for (int i = 1; i < BUSY; i++) spawn(keep_calling, NULL);
    spawn(take_turns, NULL);
    keep_calling(NULL);
}
