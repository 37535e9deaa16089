// Signal frames on a thread's own stack, at every depth, nested, and while others fault.
#include "common.h"
#include <alloca.h>

static atomic_int stop;
static __thread volatile int handled;

static void on_signal(int number, siginfo_t *info, void *context) {
    (void)context;
    if (number == SIGUSR1) raise(SIGUSR2);
    evict_all();
    CHECK(info->si_signo == number);
    handled++;
}

static __attribute__((noinline)) void raise_at(long depth) {
    char *below = alloca(depth);
    __asm__ volatile("" : : "r"(below) : "memory");
    evict_all();
    raise(SIGUSR1);
}

static void *raise_at_each_depth(void *alternate) {
    if (alternate) CHECK(sigaltstack(&(stack_t){.ss_sp = alternate, .ss_size = SIZE - 40}, NULL) == 0);
    // A call that fails changes nothing.
    CHECK(sigaltstack(&(stack_t){.ss_sp = map(1), .ss_size = 1}, NULL) < 0);
    for (int i = 0; i < 16; i++) raise_at(256 * i + 16);
    CHECK(handled == 32);
    return NULL;
}

int main(void) {
    handle(SIGUSR1, on_signal, 0), handle(SIGUSR2, on_signal, SA_ONSTACK);
    pthread_t other = spawn(keep_faulting, &stop);
    join(spawn(raise_at_each_depth, NULL));
    join(spawn(raise_at_each_depth, map(PAGES)));
    stop = 1;
    join(other);
}
