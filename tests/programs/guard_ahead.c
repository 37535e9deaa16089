// Read-ahead must not fill a guard page: on Linux 6.13 to 6.18 a copy would replace it.
#include "common.h"

enum { GUARD_INSTALL = 102 };

int main(void) {
    char *pages = map(200);
    NEED(madvise(pages + 100 * PAGE, 50 * PAGE, GUARD_INSTALL) == 0, "guard pages");
    fill(pages, 100, 1);
    CHECK(dies_reading(pages + 100 * PAGE) && dies_reading(pages + 101 * PAGE));
    VERIFY(pages, 100, 1);
}
