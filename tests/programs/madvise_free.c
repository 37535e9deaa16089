// After MADV_FREE a page is what it was or zero, and a write makes it last again.
#include "common.h"

int main(void) {
    char *pages = fill_mixed(map(PAGES), 1);
    CHECK(madvise(pages, SIZE, MADV_FREE) == 0);
    // This makes the kernel drop such pages, as it would under pressure.
    madvise(pages, 3 * PAGE, MADV_PAGEOUT);
    for (long i = 0; i < PAGES; i++) {
        volatile uint64_t *words = (uint64_t *)(pages + i * PAGE);
        words[0] = 1;
        int is_kept = words[1] != 0;
        words[0] = is_kept ? pattern(1 + i, 0) : 0;
        is_kept ? VERIFY(pages + i * PAGE, 1, 1 + i) : VERIFY_ZERO(pages + i * PAGE, 1);
    }
    CHECK(madvise(fill_mixed(pages, 100), SIZE, MADV_FREE) == 0);
    check_writes_last(pages, 200);
}
