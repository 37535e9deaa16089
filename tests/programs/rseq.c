// The kernel writes the rseq area whenever the thread resumes, in a child of fork too.
#include "common.h"
#include <linux/rseq.h>

#define SIGNATURE 0x53053053

int main(int count, char **words) {
    if (count == 1) {
        // A thread has one area, and glibc would take it.
        setenv("GLIBC_TUNABLES", "glibc.pthread.rseq=0", 1);
        CHECK(execl("/proc/self/exe", words[0], "own", NULL) == 0);
    }
    volatile struct rseq *area = (void *)map(1);
    area->cpu_id = RSEQ_CPU_ID_UNINITIALIZED;
    evict_all();
    NEED(syscall(SYS_rseq, area, 32, 0, SIGNATURE) == 0, "rseq");
    pid_t child = checked_fork();
    cpu_set_t allowed, one;
    CHECK(sched_getaffinity(0, sizeof allowed, &allowed) == 0);
    for (unsigned cpu = 0; cpu < 8; cpu++) {
        if (!CPU_ISSET(cpu, &allowed)) continue;
        CPU_ZERO(&one);
        CPU_SET(cpu, &one);
        evict_all();
        CHECK(sched_setaffinity(0, sizeof one, &one) == 0 && area->cpu_id == cpu);
    }
    CHECK(syscall(SYS_rseq, area, 32, RSEQ_FLAG_UNREGISTER, SIGNATURE) == 0);
    CHECK(munmap((void *)area, PAGE) == 0);
    evict_all();
    if (child) REAP(child);
}
