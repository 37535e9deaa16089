// A faulting child stops and stays stopped until it is continued, and its parent is told of both.
#include "common.h"

int main(void) {
    atomic_long *shared = (void *)map_with(NULL, 1, READ_WRITE, MAP_SHARED | MAP_ANONYMOUS);
    atomic_long *progress = shared, *stop = shared + 1;
    pid_t child = checked_fork();
    while (!child) {
        char *pages = map(PAGES);
        fill(pages, PAGES, 1), VERIFY(pages, PAGES, 1);
        CHECK(munmap(pages, SIZE) == 0);
        ++*progress;
        if (*stop) _exit(0);
    }
    for (int round = 0, status; round < 6; round++) {
        for (long seen = *progress; *progress == seen;) usleep(100);
        usleep(150 * round);
        kill(child, SIGSTOP);
        CHECK(waitpid(child, &status, WUNTRACED) == child && WIFSTOPPED(status) && WSTOPSIG(status) == SIGSTOP);
        long seen = *progress;
        usleep(20000);
        CHECK(*progress == seen);
        kill(child, SIGCONT);
        CHECK(waitpid(child, &status, WCONTINUED) == child && WIFCONTINUED(status));
    }
    *stop = 1;
    REAP(child);
}
