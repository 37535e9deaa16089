// Two threads fork while two others fault.
#include "common.h"

static void *keep_forking(void *unused) {
    char *pages = map(PAGES);
    for (long seed = 0; seed < 8; seed++) {
        fill(pages, PAGES, seed);
        pid_t child = checked_fork();
        VERIFY(pages, PAGES, seed);
        if (!child) _exit(0);
        REAP(child);
    }
    return unused;
}

int main(void) {
    atomic_int stop = 0;
    pthread_t first = spawn(keep_faulting, &stop), second = spawn(keep_faulting, &stop);
    pthread_t forker = spawn(keep_forking, NULL);
    keep_forking(NULL);
    join(forker);
    stop = 1;
    join(first), join(second);
}
