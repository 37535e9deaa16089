// A signal takes a thread out of a fault whose page is still being read, and its handler changes the
// layout. That fault must not be served while the call runs. It needs --direct, for slow reads.
// The call is madvise, or mremap if the argument is `remap`.
#include "common.h"
#include <sys/time.h>

// Shared pages that follow the paged ones, so that the kernel is a while in the call.
#define PADDING 2048

static char *pages, *spare, *target;
static volatile sig_atomic_t remaps, is_handled;

// The C library's mremap would fault on the thread's storage, and so replace the outlived fault.
static void move(char *from, char *to) {
    CHECK(syscall(SYS_mremap, from, PAGE, PAGE, MREMAP_MAYMOVE | MREMAP_FIXED, to) == (long)to);
}

static void change_layout(int number, siginfo_t *info, void *context) {
    (void)number, (void)info, (void)context;
    for (int i = 0; remaps && i < 4; i++) move(spare, target), move(target, spare);
    CHECK(madvise(pages, SIZE + PADDING * PAGE, MADV_DONTNEED) == 0);
    is_handled = 1;
}

// The pager reads in the background only where there is more than one thread.
static void *fault_and_sleep(void *unused) {
    fill(map(1), 1, 0);
    for (;;) pause();
    return unused;
}

int main(int count, char **words) {
    remaps = count > 1 && !strcmp(words[1], "remap");
    pages = map(PAGES + PADDING), spare = map(1), target = map(1);
    map_with(pages + SIZE, PADDING, READ_WRITE, MAP_SHARED | MAP_ANONYMOUS | MAP_FIXED);
    sigset_t alarm;
    sigemptyset(&alarm), sigaddset(&alarm, SIGALRM);
    CHECK(pthread_sigmask(SIG_BLOCK, &alarm, NULL) == 0);
    spawn(fault_and_sleep, NULL);
    CHECK(pthread_sigmask(SIG_UNBLOCK, &alarm, NULL) == 0);
    handle(SIGALRM, change_layout, 0);

    for (long seed = 0; seed < 100; seed++) {
        fill(pages, PAGES, seed);
        for (long i = 0; i < PADDING; i++) pages[SIZE + i * PAGE] = 1;
        is_handled = 0;
        struct itimerval soon = {.it_value.tv_usec = 100 + 7 * seed};
        CHECK(setitimer(ITIMER_REAL, &soon, NULL) == 0);
        for (long i = 0; !is_handled; i++) (void)*(volatile char *)(pages + i % PAGES * PAGE);
        VERIFY_ZERO(pages, PAGES);
    }
}
