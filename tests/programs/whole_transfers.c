// Calls that a pending signal would cut short are not cut short, though they fault on the same few
// pages again and again, as a thread that is stuck does.
#include "common.h"
#include <sys/random.h>
#include <sys/uio.h>

int main(void) {
    char *pages = map(PAGES);
    int zero = open("/dev/zero", O_RDONLY), ends[2];
    struct iovec pieces[64];
    for (int i = 0; i < 64; i++) pieces[i] = (struct iovec){pages + i % 3 * PAGE, PAGE};
    for (int round = 0; round < 20; round++) {
        CHECK(getrandom(pages, 3 * PAGE, 0) == 3 * PAGE);
        CHECK(read(zero, pages, 3 * PAGE) == 3 * PAGE);
    }
    CHECK(readv(zero, pieces, 64) == 64 * PAGE && pipe(ends) == 0);
    pid_t child = checked_fork();
    close(ends[child ? 0 : 1]);
    while (!child && read(ends[0], pages, PAGE) > 0) {}
    if (!child) _exit(0);
    CHECK(writev(ends[1], pieces, 64) == 64 * PAGE && close(ends[1]) == 0);
    REAP(child);
    evict_all();
}
