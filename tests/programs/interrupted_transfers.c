// A transfer that waits moves all its bytes, however many ignored signals come meanwhile.
#include "common.h"
#include <sys/socket.h>
#include <sys/uio.h>

#define LONG 256

enum call { WRITE, WRITEV, SEND, SENDMSG, RECV, CALLS };

// Takes or gives the bytes slowly. Children of the parent end meanwhile, and its window changes.
static void be_slow(int end, enum call call) {
    char *pages = map(LONG);
    if (call == RECV) fill(pages, LONG, 1);
    for (long done = 0, moved; done < LONG * PAGE; done += moved) {
        long rest = LONG * PAGE - done, piece = rest < 8 * PAGE ? rest : 8 * PAGE;
        moved = call == RECV ? write(end, pages + done, piece) : read(end, pages + done, piece);
        CHECK(moved > 0);
        usleep(300);
        CHECK(kill(getppid(), done / piece % 2 ? SIGCHLD : SIGWINCH) == 0);
    }
    VERIFY(pages, LONG, 1);
    _exit(0);
}

int main(void) {
    for (enum call call = 0; call < CALLS; call++) {
        int ends[2];
        CHECK(call <= WRITEV ? pipe(ends) == 0 : socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0);
        pid_t child = checked_fork();
        if (!child) close(ends[1]), be_slow(ends[0], call);
        char *pages = map(LONG);
        if (call != RECV) fill(pages, LONG, 1);
        struct iovec parts[] = {{pages, 100001}, {pages, 0}, {pages + 100001, LONG * PAGE - 100001}};
        struct msghdr message = {.msg_iov = parts, .msg_iovlen = 3};
        long moved = call == WRITE     ? write(ends[1], pages, LONG * PAGE)
                     : call == WRITEV  ? writev(ends[1], parts, 3)
                     : call == SEND    ? send(ends[1], pages, LONG * PAGE, 0)
                     : call == SENDMSG ? sendmsg(ends[1], &message, 0)
                                       : recv(ends[1], pages, LONG * PAGE, MSG_WAITALL);
        if (moved != LONG * PAGE) FAIL("WRONG: call %d moved %ld bytes\n", call, moved);
        VERIFY(pages, LONG, 1);
        REAP(child);
        CHECK(close(ends[0]) == 0 && close(ends[1]) == 0);
    }
}
