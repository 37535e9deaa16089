// preempted tracer|agent COMMAND...: holds up a part of upager, as a busy machine might. The tracer
// waits before each PTRACE_INTERRUPT. The agent waits for long, before one UFFDIO_MOVE in many.
#include "filter.h"
#include <sys/ioctl.h>
#include <sys/ptrace.h>

int main(int count, char **words) {
    CHECK(count > 2);
    const int move = 0xc028aa05, is_tracer = !strcmp(words[1], "tracer");
    int listener = filter(is_tracer ? SYS_ptrace : SYS_ioctl, is_tracer ? -1 : move, SECCOMP_RET_USER_NOTIF,
                          SECCOMP_FILTER_FLAG_NEW_LISTENER);
    if (checked_fork()) execvp(words[2], words + 2), FAIL("cannot run %s (%m)\n", words[2]);
    CHECK(prctl(PR_SET_PDEATHSIG, SIGKILL) == 0);
    for (long nth = 1;; nth++) {
        struct seccomp_notif call = {0};
        if (ioctl(listener, SECCOMP_IOCTL_NOTIF_RECV, &call) != 0) {
            // The caller was killed meanwhile.
            CHECK(errno == ENOENT);
            continue;
        }
        if (is_tracer && call.data.args[0] == PTRACE_INTERRUPT) usleep(2000);
        if (!is_tracer && nth % 200 == 0) usleep(100000);
        struct seccomp_notif_resp answer = {.id = call.id, .flags = SECCOMP_USER_NOTIF_FLAG_CONTINUE};
        ioctl(listener, SECCOMP_IOCTL_NOTIF_SEND, &answer);
    }
}
