// A child ends during a write. Its ignored SIGCHLD wakes the writer, while another thread is quick to
// take any signal, since it keeps changing its mask.
#include "common.h"

static atomic_int is_done;
static int ends[2];

static void *change_mask(void *nothing) {
    sigset_t one;
    sigemptyset(&one), sigaddset(&one, SIGUSR1);
    while (!is_done) pthread_sigmask(SIG_BLOCK, &one, NULL), pthread_sigmask(SIG_UNBLOCK, &one, NULL);
    return nothing;
}

static void *read_the_rest(void *child) {
    char page[PAGE];
    REAP((pid_t)(long)child);
    for (long done = 1, got; done < SIZE; done += got) CHECK((got = read(ends[0], page, PAGE)) > 0);
    return NULL;
}

int main(void) {
    char *pages = map(PAGES);
    fill(pages, PAGES, 1);
    flush();
    CHECK(pipe(ends) == 0);
    pthread_t thief = spawn(change_mask, NULL);
    for (int round = 0; round < 20; round++) {
        pid_t child = checked_fork();
        if (!child) _exit(read(ends[0], pages, 1) != 1);
        pthread_t reader = spawn(read_the_rest, (void *)(long)child);
        long written = write(ends[1], pages, SIZE);
        if (written != SIZE) FAIL("WRONG: the write returned %ld\n", written);
        join(reader);
    }
    is_done = 1;
    join(thief);
}
