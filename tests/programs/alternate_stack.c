// The kernel builds a signal frame on an evicted stack, and reads it back after another eviction.
#include "common.h"

static char *stack;
static volatile int handled;

static void on_stack(int number, siginfo_t *info, void *context) {
    evict_all();
    CHECK(info->si_signo == number && (char *)context > stack && (char *)context < stack + SIZE);
    evict_all();
    handled++;
}

int main(void) {
    stack = map(PAGES);
    handle(SIGUSR1, on_stack, SA_ONSTACK);
    for (int i = 0; i < 8; i++) {
        CHECK(sigaltstack(&(stack_t){.ss_sp = stack, .ss_size = SIZE - 512 * i}, NULL) == 0);
        evict_all();
        raise(SIGUSR1);
        CHECK(handled == i + 1);
    }
}
