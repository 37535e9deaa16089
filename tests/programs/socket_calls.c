// Calls on sockets, signals, timers and queues reach arguments that have been evicted.
#include "straddle.h"
#include <linux/ethtool.h>
#include <linux/filter.h>
#include <linux/futex.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <poll.h>
#include <sys/epoll.h>
#include <sys/msg.h>
#include <sys/sem.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <sys/un.h>

static struct msghdr message(void *first, void *second) {
    struct iovec *parts = across(2 * sizeof *parts);
    parts[0] = (struct iovec){first, 3}, parts[1] = (struct iovec){second, 3};
    return (struct msghdr){.msg_iov = parts, .msg_iovlen = 2};
}

static void sockets(void) {
    int *ends = across(8);
    SUCCEEDS(socketpair, AF_UNIX, SOCK_DGRAM, 0, ends);
    int near = ends[0], far = ends[1];
    SUCCEEDS(bind, near, NEW(struct sockaddr_un, .sun_family = AF_UNIX), sizeof(sa_family_t));
    SUCCEEDS(getsockname, near, across(8), NEW(int, 100));
    SUCCEEDS(setsockopt, far, SOL_SOCKET, SO_PASSCRED, NEW(int, 1), 4);
    SUCCEEDS(getsockopt, far, SOL_SOCKET, SO_PEERCRED, NEW(struct ucred, 0), NEW(int, 12));
    struct sock_fprog *filter = NEW(struct sock_fprog, 1, NEW(struct sock_filter, BPF_RET, 0, 0, 100));
    SUCCEEDS(setsockopt, far, SOL_SOCKET, SO_ATTACH_FILTER, filter, sizeof *filter);

    struct mmsghdr *sent = NEW(struct mmsghdr, message(text("ab"), text("cd")), 0);
    CHECK(CALL(sendmsg, near, sent) == 6 && CALL(sendmmsg, near, sent, 1) == 1 && sent->msg_len == 6);
    CHECK(CALL(sendto, near, text("ef"), 3) == 3);

    struct pollfd *polled = NEW(struct pollfd, far, POLLIN, 0);
    CHECK(CALL(ppoll, polled, 1, NEW(struct timespec, 1, 0), across(8), 8) == 1);
    long *mask = across(16);
    mask[0] = (long)across(8), mask[1] = 8;
    CHECK(CALL(pselect6, far + 1, NEW(long, 1L << far), 0, 0, NEW(struct timespec, 1, 0), mask) == 1);
    int poller = epoll_create1(0);
    SUCCEEDS(epoll_ctl, poller, EPOLL_CTL_ADD, far, NEW(struct epoll_event, .events = EPOLLIN));
    CHECK(CALL(epoll_pwait, poller, across(12), 1, 0, across(8), 8) == 1);

    char *second = across(3);
    struct mmsghdr *received = NEW(struct mmsghdr, message(across(3), second), 0);
    received->msg_hdr.msg_name = across(8), received->msg_hdr.msg_namelen = 8;
    received->msg_hdr.msg_control = across(32), received->msg_hdr.msg_controllen = 32;
    // The kernel keeps quiet if it cannot write control data.
    CHECK(CALL(recvmsg, far, received) == 6 && !strcmp(second, "cd"));
    CHECK(received->msg_hdr.msg_controllen >= CMSG_LEN(sizeof(struct ucred)));
    CHECK(CALL(recvmmsg, far, received, 1, 0, NEW(struct timespec, 1, 0)) == 1);
    CHECK(CALL(recvfrom, far, second, 3, 0, across(8), NEW(int, 8)) == 3 && !strcmp(second, "ef"));

    int network = socket(AF_INET, SOCK_DGRAM, 0);
    REACHES(ioctl, network, SIOCGIFCONF, NEW(struct ifconf, .ifc_len = 80, .ifc_buf = across(40)));
    REACHES(ioctl, network, SIOCGIFFLAGS, NEW(struct ifreq, .ifr_name = "lo"));
    char *link = (char *)NEW(struct ethtool_value, .cmd = ETHTOOL_GLINK);
    REACHES(ioctl, network, SIOCETHTOOL, NEW(struct ifreq, .ifr_name = "lo", .ifr_data = link));
}

static void signals_and_time(void) {
    SUCCEEDS(rt_sigaction, SIGUSR2, across(32), across(32), 8);
    long *set = NEW(long, 1L << (SIGUSR1 - 1));
    SUCCEEDS(rt_sigprocmask, SIG_BLOCK, set, across(8), 8);
    raise(SIGUSR1);
    CHECK(CALL(rt_sigtimedwait, set, across(128), NEW(struct timespec, 1, 0), 8) == SIGUSR1);
    SUCCEEDS(clock_gettime, CLOCK_THREAD_CPUTIME_ID, across(16));
    SUCCEEDS(clock_nanosleep, CLOCK_MONOTONIC, 0, NEW(struct timespec, 0, 1000));
    SUCCEEDS(setitimer, ITIMER_REAL, across(32), across(32));
    int *timer = NEW(int, 0);
    SUCCEEDS(timer_create, CLOCK_MONOTONIC, NEW(struct sigevent, .sigev_notify = SIGEV_NONE), timer);
    SUCCEEDS(timer_settime, *timer, 0, across(32), across(32));
}

static void futexes_and_queues(void) {
    int *word = NEW(int, 0);
    CHECK(CALL(futex, word, FUTEX_WAIT_PRIVATE, 0, NEW(struct timespec, 0, 1000)) < 0 && errno == ETIMEDOUT);
    SUCCEEDS(futex, word, FUTEX_WAKE, 1), SUCCEEDS(futex, word, FUTEX_WAKE_PRIVATE, 1);
    SUCCEEDS(futex, word, FUTEX_CMP_REQUEUE, 1, 1, NEW(int, 0), 0);
    REACHES(futex, word, FUTEX_LOCK_PI_PRIVATE), REACHES(futex, word, FUTEX_UNLOCK_PI_PRIVATE);
    REACHES(futex_waitv, NEW(struct futex_waitv, 1, (uintptr_t)word, FUTEX_32, 0), 1);

    int queue = msgget(IPC_PRIVATE, 0600), semaphores = semget(IPC_PRIVATE, 8, 0600);
    long *letter = across(16);
    letter[0] = 1;
    REACHES(msgsnd, queue, letter, 8), REACHES(msgrcv, queue, across(16), 8, 0, IPC_NOWAIT);
    REACHES(semop, semaphores, NEW(struct sembuf, 0, 1, 0), 1);
    REACHES(semctl, semaphores, 0, GETALL, across(16));
    msgctl(queue, IPC_RMID, NULL), semctl(semaphores, 0, IPC_RMID);
}

int main(void) {
    sockets();
    signals_and_time();
    futexes_and_queues();
}
