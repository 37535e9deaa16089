// A signal that is ignored, by request or by default, does not interrupt epoll_wait.
#include "common.h"
#include <sys/epoll.h>

int main(void) {
    int ends[2], poller = epoll_create1(0);
    struct epoll_event event = {.events = EPOLLIN};
    CHECK(pipe(ends) == 0 && epoll_ctl(poller, EPOLL_CTL_ADD, ends[0], &event) == 0);
    signal(SIGUSR1, SIG_IGN);
    char *pages = fill_mixed(map(PAGES), 1);
    pid_t child = checked_fork();
    if (!child) {
        for (int i = 0; i < 20; i++) usleep(2000), kill(getppid(), i % 2 ? SIGUSR1 : SIGWINCH);
        _exit(write(ends[1], "", 1) != 1);
    }
    CHECK(epoll_wait(poller, &event, 1, -1) == 1);
    REAP(child);
    VERIFY(pages, PAGES, 1);
}
