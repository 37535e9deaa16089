// The kernel fills a locked range as it grows, inside the call that moves it.
#include "common.h"

int main(void) {
    char *pages = fill_mixed(map(PAGES), 1);
    CHECK(mlock(pages, SIZE) == 0);
    CHECK((pages = mremap(pages, SIZE, 3 * SIZE, MREMAP_MAYMOVE)) != MAP_FAILED);
    VERIFY(pages, PAGES, 1), VERIFY_ZERO(pages + SIZE, 2 * PAGES);
    check_writes_last(pages + SIZE, 100);
    CHECK(munlock(pages, 3 * SIZE) == 0);
    for (int i = 0; i < 8; i++) evict_all();
    VERIFY(pages, PAGES, 1), VERIFY(pages + SIZE, PAGES, 100), VERIFY_ZERO(pages + 2 * SIZE, PAGES);
}
