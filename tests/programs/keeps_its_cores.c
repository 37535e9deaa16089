// upager moves only its own tasks: the program and its child keep their cores and their class.
#include "common.h"

int main(void) {
    cpu_set_t before, after;
    int class = sched_getscheduler(0);
    CHECK(class != SCHED_IDLE && sched_getaffinity(0, sizeof before, &before) == 0);
    pid_t child = checked_fork();
    for (int i = 0; i < 8; i++) evict_all();
    CHECK(sched_getaffinity(0, sizeof after, &after) == 0 && CPU_EQUAL(&before, &after));
    CHECK(sched_getscheduler(0) == class);
    if (child) REAP(child), printf("%d\n", CPU_COUNT(&after));
}
