// A socket's time-out comes, though ignored signals keep coming sooner.
#include "common.h"
#include <sys/socket.h>

int main(void) {
    int ends[2];
    struct timeval time = {.tv_usec = 300000};
    char *pages = map(8 * PAGES);
    CHECK(socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0);
    CHECK(setsockopt(ends[0], SOL_SOCKET, SO_RCVTIMEO, &time, sizeof time) == 0);
    CHECK(setsockopt(ends[0], SOL_SOCKET, SO_SNDTIMEO, &time, sizeof time) == 0);
    pid_t parent = getpid(), child = checked_fork();
    while (!child) usleep(5000), CHECK(kill(parent, SIGWINCH) == 0);
    fill(pages, 8 * PAGES, 1);
    CHECK(read(ends[0], pages, 1) < 0 && errno == EAGAIN);
    long sent = send(ends[0], pages, 8 * SIZE, 0);
    CHECK(sent > 0 && sent < 8 * SIZE);
    CHECK(send(ends[0], pages, SIZE, 0) < 0 && errno == EAGAIN);
    CHECK(kill(child, SIGKILL) == 0 && WIFSIGNALED(status_of(child)));
}
