// Prints whether a child may ask to be traced.
#include "common.h"
#include <sys/ptrace.h>

int main(void) {
    pid_t child = checked_fork();
    if (!child) _exit(ptrace(PTRACE_TRACEME, 0, NULL, NULL) < 0 ? errno : 0);
    int error = WEXITSTATUS(status_of(child));
    CHECK(error == 0 || error == EPERM);
    puts(error ? "refused" : "traced");
}
