// The kernel reads clone3's arguments from an evicted page, and writes the child's id to others
// before the child first runs.
#include "common.h"
#include <linux/sched.h>

int main(void) {
    char *pages = map(PAGES);
    struct clone_args *arguments = (void *)map(1);
    for (int page = 0; page < 5; page++) {
        pid_t *in_child = (pid_t *)(pages + page * PAGE), *in_parent = (pid_t *)(pages + 20 * PAGE);
        *arguments = (struct clone_args){.flags = CLONE_CHILD_SETTID | CLONE_PARENT_SETTID,
                                         .child_tid = (uintptr_t)in_child,
                                         .parent_tid = (uintptr_t)in_parent, .exit_signal = SIGCHLD};
        fill_mixed(pages, 1);
        pid_t child = syscall(SYS_clone3, arguments, sizeof *arguments);
        if (child < 0 && errno == ENOSYS)
            child = syscall(SYS_clone, arguments->flags | SIGCHLD, NULL, in_parent, in_child, 0);
        CHECK(child >= 0);
        evict_all();
        pid_t *written = child ? in_parent : in_child;
        CHECK(*written == (child ? child : getpid()));
        *written = pattern(1 + (child ? 20 : page), 0);
        VERIFY(pages, 20, 1), VERIFY(pages + 21 * PAGE, PAGES - 21, 22);
        if (!child) _exit(0);
        REAP(child);
    }
}
