// deny userfaultfd|ptrace|docker COMMAND...: runs a command as a strict container would.
#include "filter.h"

// Those of the calls that Docker's default profile refuses which have to do with memory or tracing.
static void deny_as_docker(void) {
    const int calls[] = {SYS_userfaultfd, SYS_personality, SYS_pidfd_getfd, SYS_process_madvise, SYS_kcmp,
                         SYS_perf_event_open, SYS_bpf, SYS_unshare, SYS_mount, SYS_move_pages, SYS_setns,
                         SYS_io_uring_setup};
    for (size_t i = 0; i < sizeof calls / sizeof *calls; i++) deny(calls[i], -1);
}

int main(int count, char **words) {
    CHECK(count > 2);
    if (!strcmp(words[1], "ptrace")) deny(SYS_ptrace, -1);
    else if (!strcmp(words[1], "docker")) deny_as_docker();
    else deny_userfaultfd();
    CHECK(execvp(words[2], words + 2) == 0);
}
