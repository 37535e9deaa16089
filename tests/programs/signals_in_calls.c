// signals_in_calls [quiet]: a fault inside a system call spins while a signal is pending.
#include "common.h"
#include <sys/time.h>

#define COUNT 512

static void ignore(int number, siginfo_t *info, void *context) { (void)number, (void)info, (void)context; }

int main(int count, char **words) {
    (void)words;
    char *pages = map(COUNT);
    int file = memfd_create("file", 0);
    fill(pages, COUNT, 1);
    CHECK(write(file, pages, COUNT * PAGE) == COUNT * PAGE);
    fill(pages, COUNT, 1000);
    handle(SIGALRM, ignore, SA_RESTART);
    struct timeval period = {0, count > 1 ? 0 : 1000};
    CHECK(setitimer(ITIMER_REAL, &(struct itimerval){period, period}, NULL) == 0);
    CHECK(pread(file, pages, COUNT * PAGE, 0) == COUNT * PAGE);
    CHECK(setitimer(ITIMER_REAL, &(struct itimerval){0}, NULL) == 0);
    VERIFY(pages, COUNT, 1);
}
