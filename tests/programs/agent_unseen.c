// The agent is no child or thread of the program, and survives what is sent to its process group.
#include "common.h"
#include <sys/stat.h>

static void check_alone(void) {
    struct stat tasks;
    CHECK(waitpid(-1, NULL, __WALL | WNOHANG) < 0 && errno == ECHILD);
    CHECK(stat("/proc/self/task", &tasks) == 0 && tasks.st_nlink == 3);
}

int main(void) {
    sigset_t child_signal, pending;
    sigemptyset(&child_signal), sigaddset(&child_signal, SIGCHLD);
    CHECK(sigprocmask(SIG_BLOCK, &child_signal, NULL) == 0);
    char *pages = fill_mixed(map(PAGES), 1);
    check_alone();
    CHECK(sigpending(&pending) == 0 && !sigismember(&pending, SIGCHLD));
    pid_t child = checked_fork();
    if (!child) {
        check_alone();
        CHECK(setpgid(0, 0) == 0 && signal(SIGTERM, SIG_IGN) != SIG_ERR);
        child = checked_fork();
        CHECK(kill(0, SIGTERM) == 0);
        VERIFY(pages, PAGES, 1);
        if (child) REAP(child);
        _exit(0);
    }
    REAP(child);
    check_alone();
}
