// Processes exit, or are killed, while their threads wait for pages or are in a traced call.
#include "common.h"

static void *keep_mapping(void *unused) {
    for (;;) {
        char *page = map(1);
        *page = 1;
        if (!checked_fork()) _exit(0);
        munmap(page, PAGE), wait(NULL);
    }
    return unused;
}

int main(void) {
    char *pages = fill_mixed(map(PAGES), 1);
    for (int round = 0; round < 16; round++) {
        pid_t child = checked_fork();
        if (!child) {
            atomic_int never = 0;
            spawn(keep_faulting, &never), spawn(keep_mapping, NULL);
            VERIFY(pages, PAGES, 1);
            if (round % 2) keep_faulting(&never);
            _exit(0);
        }
        if (round % 2) usleep(100 * round * round), kill(child, SIGKILL);
        CHECK(status_of(child) == (round % 2 ? SIGKILL : 0));
    }
    VERIFY(pages, PAGES, 1);
}
