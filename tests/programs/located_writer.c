// Threads fault on the same few pages, so upager interrupts them to see whether they move. One's fault
// brings the page that another waits for, which may be in a blocking write when the interrupt comes.
#include "common.h"

enum { SHARED = 3, WRITERS = 4, ROUNDS = 200 };
static volatile char *pages;

static void *write_rounds(void *nothing) {
    static const char bytes[2 * PAGE] = {1};
    int ends[2];
    CHECK(pipe(ends) == 0 && fcntl(ends[1], F_SETPIPE_SZ, PAGE) == PAGE);
    pid_t reader = checked_fork();
    if (!reader) {
        char page[PAGE];
        CHECK(prctl(PR_SET_PDEATHSIG, SIGKILL) == 0);
        for (long left = ROUNDS * sizeof bytes, got; left; left -= got) CHECK((got = read(ends[0], page, PAGE)) > 0);
        _exit(0);
    }
    for (long round = 0; round < ROUNDS; round++) {
        for (int i = 0; i < 2 * SHARED; i++) pages[i % SHARED * PAGE]++;
        long written = write(ends[1], bytes, sizeof bytes);
        if (written != sizeof bytes) FAIL("WRONG: write %ld returned %ld\n", round, written);
    }
    REAP(reader);
    return nothing;
}

int main(void) {
    pages = map(SHARED);
    pthread_t writers[WRITERS];
    for (int i = 0; i < WRITERS; i++) writers[i] = spawn(write_rounds, NULL);
    for (int i = 0; i < WRITERS; i++) join(writers[i]);
}
