// own_listener [madvise]: a thread of the program's own lets a call go on that a filter has sent it.
#include "filter.h"
#include <sys/ioctl.h>

static atomic_int listener;

static void *allow_one(void *) {
    struct seccomp_notif call = {0};
    while (!listener) sched_yield();
    CHECK(ioctl(listener, SECCOMP_IOCTL_NOTIF_RECV, &call) == 0);
    struct seccomp_notif_resp answer = {.id = call.id, .flags = SECCOMP_USER_NOTIF_FLAG_CONTINUE};
    CHECK(ioctl(listener, SECCOMP_IOCTL_NOTIF_SEND, &answer) == 0);
    return NULL;
}

int main(int count, char **) {
    char *pages = fill_mixed(map(PAGES), 1);
    pthread_t supervisor = spawn(allow_one, NULL);
    int call = count > 1 ? SYS_madvise : SYS_getppid;
    listener = filter(call, -1, SECCOMP_RET_USER_NOTIF, SECCOMP_FILTER_FLAG_NEW_LISTENER);
    flush();
    CHECK(syscall(SYS_getppid) > 0 && madvise(pages, SIZE, MADV_DONTNEED) == 0);
    VERIFY_ZERO(pages, PAGES);
    join(supervisor);
}
