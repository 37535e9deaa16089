// A child asks to be traced.
#include "common.h"
#include <sys/ptrace.h>

int main(void) {
    pid_t child = checked_fork();
    if (!child && ptrace(PTRACE_TRACEME, 0, NULL, NULL) < 0) FAIL("WRONG: it cannot be traced: %m\n");
    if (child) REAP(child);
}
