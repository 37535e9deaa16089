// Locked pages cannot be dropped. They are present when mlock returns, and leave after munlock.
#include "common.h"

int main(void) {
    char *pages = fill_mixed(map(PAGES), 1);
    unsigned char present[PAGES];
    CHECK(mlock(pages, SIZE) == 0);
    evict_all();
    CHECK(mincore(pages, SIZE, present) == 0);
    for (int i = 0; i < PAGES; i++) CHECK(present[i] & 1);
    CHECK(madvise(pages, SIZE, MADV_DONTNEED) < 0 && errno == EINVAL);
    VERIFY(pages, PAGES, 1);
    check_writes_last(pages, 100);
    CHECK(munlock(pages, SIZE) == 0);
    check_writes_last(pages, 200);

    CHECK(mlock2(fill_mixed(pages, 300), SIZE, MLOCK_ONFAULT) == 0);
    evict_all();
    VERIFY(pages, PAGES, 300);
    CHECK(madvise(pages, SIZE, MADV_DONTNEED_LOCKED) == 0);
    VERIFY_ZERO(pages, PAGES);
}
