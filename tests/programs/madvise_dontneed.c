// A discarded page comes back as zeros, wherever it was, even if a fault on it was in flight.
#include "common.h"

static char *pages;
static atomic_int stop;

static void *keep_reading(void *unused) {
    for (long i = 0; !stop; i++) (void)*(volatile char *)(pages + i % PAGES * PAGE);
    return unused;
}

int main(void) {
    pages = fill_mixed(map(PAGES), 1);
    CHECK(madvise(pages + 2 * PAGE, 8 * PAGE, MADV_DONTNEED) == 0);
    VERIFY(pages, 2, 1), VERIFY_ZERO(pages + 2 * PAGE, 8), VERIFY(pages + 10 * PAGE, PAGES - 10, 11);

    pthread_t reader = spawn(keep_reading, NULL);
    for (long round = 0; round < 20; round++) {
        fill(pages, PAGES, round);
        CHECK(madvise(pages, SIZE, MADV_DONTNEED) == 0);
        VERIFY_ZERO(pages, PAGES);
    }
    stop = 1;
    join(reader);
}
