// Writes to 32 pages all the time, and now and then reads the next of 80 others, five times round.
#include "common.h"
#include <sys/resource.h>

static long faults(void) {
    struct rusage usage;
    CHECK(getrusage(RUSAGE_SELF, &usage) == 0);
    return usage.ru_minflt + usage.ru_majflt;
}

int main(void) {
    volatile char *hot = map(32), *cold = map(80);
    for (int step = 0; step < 400; step++) {
        (void)cold[step % 80 * PAGE];
        // Until a pass of the sampler has come, so that a busy machine changes no count.
        long before = faults();
        for (int round = 0; round == 0 || (step % 8 == 0 && round < 50 && faults() - before < 32); round++) {
            for (long page = 0; page < 32; page++) hot[page * PAGE]++;
            if (step % 8 == 0) usleep(500);
        }
    }
}
