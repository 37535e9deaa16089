// A guard page discards what was there, traps, and reads as zeros once it is removed.
#include "common.h"

enum { GUARD_INSTALL = 102, GUARD_REMOVE = 103 };

int main(void) {
    char *pages = fill_mixed(map(PAGES), 1);
    NEED(madvise(pages + 2 * PAGE, 8 * PAGE, GUARD_INSTALL) == 0, "guard pages");
    VERIFY(pages, 2, 1), VERIFY(pages + 10 * PAGE, PAGES - 10, 11);
    CHECK(dies_reading(pages + 3 * PAGE) && dies_reading(pages + 9 * PAGE));
    CHECK(madvise(pages, SIZE, GUARD_REMOVE) == 0);
    VERIFY(pages, 2, 1), VERIFY_ZERO(pages + 2 * PAGE, 8), VERIFY(pages + 10 * PAGE, PAGES - 10, 11);
    check_writes_last(pages, 100);
}
