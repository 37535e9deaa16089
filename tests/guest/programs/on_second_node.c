// Usage: on_second_node COMMAND...
// Runs a command as `numactl --membind 1` does.
#include "../../programs/common.h"
#include <linux/mempolicy.h>

int main(int count, char **arguments) {
    unsigned long second_node = 2;
    CHECK(count > 1 && syscall(SYS_set_mempolicy, MPOL_BIND, &second_node, 64) == 0);
    CHECK(execvp(arguments[1], arguments + 1) == 0);
}
