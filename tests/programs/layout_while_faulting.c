// One thread maps, splits, moves and unmaps. Others fault, some on the range that is replaced.
#include "common.h"

static char *contested;
static atomic_int stop;

static void *keep_reading(void *unused) {
    for (long i = 0; !stop; i++) CHECK(*(volatile long *)(contested + i % PAGES * PAGE) == 0);
    return unused;
}

int main(void) {
    contested = map(PAGES);
    pthread_t faulter = spawn(keep_faulting, &stop), reader = spawn(keep_reading, NULL);
    for (long seed = 0; seed < 40; seed++) {
        char *pages = map(6), *target = map(6);
        fill(pages, 6, seed);
        map_with(contested, PAGES, READ_WRITE, ANONYMOUS | MAP_FIXED);
        CHECK(mremap(pages, 6 * PAGE, 6 * PAGE, MREMAP_MAYMOVE | MREMAP_FIXED, target) == target);
        CHECK(mprotect(target + 4 * PAGE, PAGE, PROT_READ) == 0);
        VERIFY(target, 6, seed);
        CHECK(munmap(target, 6 * PAGE) == 0);
    }
    stop = 1;
    join(faulter), join(reader);
}
