// A subreaper, and the first process of a pid namespace, adopt the agents of their descendants.
// Their own agent stays out of a plain wait, so that waiting for all children comes to an end.
#include "common.h"

static void wait_for_all(void) {
    char *pages = fill_mixed(map(PAGES), 1);
    CHECK(waitpid(-1, NULL, WNOHANG) < 0 && errno == ECHILD);
    pid_t child = checked_fork();
    if (!child) {
        checked_fork();
        VERIFY(pages, PAGES, 1);
        _exit(7);
    }
    int own = 0;
    for (int status; wait(&status) > 0;) {
        if (WIFEXITED(status)) CHECK(WEXITSTATUS(status) == 7), own++;
    }
    CHECK(errno == ECHILD && own == 2);
    VERIFY(pages, PAGES, 1);
}

int main(int count, char **words) {
    if (count > 1) return wait_for_all(), 0;
    for (int in_namespace = 0; in_namespace < 2; in_namespace++) {
        if (in_namespace)
            NEED(!unshare(CLONE_NEWPID) || !unshare(CLONE_NEWUSER | CLONE_NEWPID), "pid namespaces");
        pid_t child = checked_fork();
        if (!child) {
            CHECK(in_namespace || prctl(PR_SET_CHILD_SUBREAPER, 1) == 0);
            wait_for_all();
            CHECK(execl("/proc/self/exe", words[0], "again", NULL) == 0);
        }
        REAP(child);
    }
}
