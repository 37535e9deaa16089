// late_interrupts COMMAND...: each PTRACE_INTERRUPT of the command comes late, as if it had been
// preempted just before.
#include "filter.h"
#include <sys/ioctl.h>
#include <sys/ptrace.h>

int main(int count, char **words) {
    CHECK(count > 1);
    int listener = filter(SYS_ptrace, -1, SECCOMP_RET_USER_NOTIF, SECCOMP_FILTER_FLAG_NEW_LISTENER);
    if (checked_fork()) execvp(words[1], words + 1), FAIL("cannot run %s (%m)\n", words[1]);
    CHECK(prctl(PR_SET_PDEATHSIG, SIGKILL) == 0);
    for (struct seccomp_notif call = {0}; ioctl(listener, SECCOMP_IOCTL_NOTIF_RECV, &call) == 0;) {
        if (call.data.args[0] == PTRACE_INTERRUPT) usleep(2000);
        struct seccomp_notif_resp answer = {.id = call.id, .flags = SECCOMP_USER_NOTIF_FLAG_CONTINUE};
        ioctl(listener, SECCOMP_IOCTL_NOTIF_SEND, &answer);
        call = (struct seccomp_notif){0};
    }
}
