// What a range loses by shrinking is zero when it grows again, in place or elsewhere.
#include "common.h"

int main(void) {
    char *pages = fill_mixed(map(PAGES), 1);
    CHECK(mremap(pages, SIZE, 2 * PAGE, 0) == pages);
    CHECK(mremap(pages, 2 * PAGE, SIZE, 0) == pages);
    VERIFY(pages, 2, 1), VERIFY_ZERO(pages + 2 * PAGE, PAGES - 2);

    fill_mixed(pages, 100);
    CHECK((pages = mremap(pages, SIZE, 100 * SIZE, MREMAP_MAYMOVE)) != MAP_FAILED);
    VERIFY(pages, PAGES, 100), VERIFY_ZERO(pages + SIZE, PAGES);
    check_writes_last(pages + 99 * SIZE, 200);

    CHECK(mremap(pages, SIZE, 2 * SIZE, 0) == MAP_FAILED && errno == ENOMEM);
    VERIFY(pages, PAGES, 100);
}
