// Queued real-time signals all arrive, in order, with their values, during traced calls too.
#include "common.h"

#define SIGNALS 200

static volatile int received;

static void receive(int number, siginfo_t *info, void *context) {
    (void)context;
    CHECK(number == SIGRTMIN + 3 && info->si_code == SI_QUEUE && info->si_value.sival_int == received++);
}

int main(void) {
    handle(SIGRTMIN + 3, receive, SA_RESTART);
    pid_t child = checked_fork();
    for (int i = 0; !child && i < SIGNALS; i++) {
        CHECK(sigqueue(getppid(), SIGRTMIN + 3, (union sigval){i}) == 0);
        usleep(200);
    }
    if (!child) raise(SIGRTMAX);
    do {
        char *pages = map(PAGES);
        fill(pages, PAGES, 1), VERIFY(pages, PAGES, 1);
        CHECK(munmap(pages, SIZE) == 0);
    } while (received < SIGNALS);
    CHECK(status_of(child) == SIGRTMAX);
}
