// A reservation of 16 TiB is used at a few places, inherited, discarded and unmapped.
#include "common.h"

#define RESERVED (16L << 40)
#define STEP (RESERVED / PAGES)

int main(void) {
    char *start = map_with(NULL, RESERVED / PAGE, PROT_NONE, ANONYMOUS | MAP_NORESERVE);
    for (long i = 0; i < PAGES; i++) {
        CHECK(mprotect(start + i * STEP, 1 << 20, READ_WRITE) == 0);
        fill(start + i * STEP, 1, i);
    }
    pid_t child = checked_fork();
    for (long i = 0; i < PAGES; i++) VERIFY(start + i * STEP, 1, i);
    CHECK(madvise(start, RESERVED, MADV_DONTNEED) == 0);
    for (long i = 0; i < PAGES; i++) VERIFY_ZERO(start + i * STEP, 1);
    CHECK(munmap(start, RESERVED) == 0);
    if (child) REAP(child);
}
