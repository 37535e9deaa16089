// Says when it is ready, counts SIGUSR1, and prints the count at SIGUSR2.
#include "common.h"

static volatile int counts[NSIG];

static void count(int number, siginfo_t *info, void *context) {
    (void)info, (void)context;
    counts[number]++;
    if (number == SIGUSR1) CHECK(write(1, "got\n", 4) == 4);
}

int main(void) {
    handle(SIGUSR1, count, 0), handle(SIGUSR2, count, 0);
    CHECK(write(1, "ready\n", 6) == 6);
    while (!counts[SIGUSR2]) usleep(1000);
    printf("%d\n", counts[SIGUSR1]);
}
