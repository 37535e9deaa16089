// fast_timer MICROSECONDS: a timer fires faster than a traced program can take its signals. The
// program still computes, faults, sleeps and forks, and never finds a signal blocked that it did not block.
#include "common.h"
#include <sys/select.h>
#include <sys/time.h>
#include <time.h>

static volatile long ticks;
static char *of_handler;

static void on_tick(int number, siginfo_t *info, void *context) {
    CHECK(info->si_code == (number == SIGALRM ? SI_KERNEL : SI_TIMER));
    CHECK(!sigismember(&((ucontext_t *)context)->uc_sigmask, number));
    for (int i = 0; i < 4; i++) ((volatile char *)of_handler)[(4 * ticks + i) % PAGES * PAGE]++;
    ticks++;
}

static void check_mask(void) {
    sigset_t blocked;
    CHECK(sigprocmask(SIG_BLOCK, NULL, &blocked) == 0);
    for (int number = 1; number <= SIGRTMAX; number++) CHECK((sigismember(&blocked, number) == 1) == (number == SIGUSR1));
}

static void work(void) {
    char *pages = map(PAGES);
    for (int round = 0; round < 3; round++) {
        for (long until = ticks + 20; ticks < until;) {}
        fill(pages, PAGES, round), check_mask();
        for (struct timespec left = {0, 5000000}; nanosleep(&left, &left) != 0;) CHECK(errno == EINTR);
        for (struct timeval left = {0, 5000}; select(0, NULL, NULL, NULL, &left) != 0;) CHECK(errno == EINTR);
        pid_t child = checked_fork();
        check_mask(), VERIFY(pages, PAGES, round);
        if (!child) _exit(0);
        REAP(child);
    }
}

int main(int count, char **words) {
    CHECK(count == 2);
    long period = atol(words[1]);
    sigset_t own;
    sigemptyset(&own), sigaddset(&own, SIGUSR1);
    CHECK(sigprocmask(SIG_SETMASK, &own, NULL) == 0);
    // The timer's slack would be added to each sleep that a tick cuts short.
    CHECK(prctl(PR_SET_TIMERSLACK, 1) == 0);
    of_handler = map(PAGES);
    handle(SIGALRM, on_tick, SA_RESTART), handle(SIGRTMIN, on_tick, 0);

    struct timeval every = {0, period};
    CHECK(setitimer(ITIMER_REAL, &(struct itimerval){every, every}, NULL) == 0);
    work();
    CHECK(setitimer(ITIMER_REAL, &(struct itimerval){0}, NULL) == 0);
    // A tick that came after the timer's end would be fatal now.
    signal(SIGALRM, SIG_DFL);

    timer_t timer;
    struct timespec each = {0, 1000 * period};
    struct sigevent event = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGRTMIN};
    CHECK(timer_create(CLOCK_MONOTONIC, &event, &timer) == 0);
    CHECK(timer_settime(timer, 0, &(struct itimerspec){each, each}, NULL) == 0);
    work();
}
