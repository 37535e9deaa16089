// Advice that is only a hint loses nothing.
#include "common.h"

int main(void) {
    const int collapse = 25;
    const int hints[] = {MADV_WILLNEED, MADV_RANDOM, MADV_COLD, MADV_PAGEOUT, MADV_DONTDUMP,
                         MADV_MERGEABLE, MADV_POPULATE_READ, MADV_POPULATE_WRITE, collapse};
    char *pages = map(PAGES);
    for (size_t i = 0; i < sizeof hints / sizeof *hints; i++) {
        // A kernel need not know every hint.
        CHECK(madvise(fill_mixed(pages, i), SIZE, hints[i]) == 0 || errno == EINVAL);
        VERIFY(pages, PAGES, i);
    }
}
