// mremap with no length maps shared memory once more, while a page below it is locked, and then
// while it is locked itself.
#include "common.h"

int main(void) {
    char *low = map(2 * PAGES);
    char *shared = map_with(low + SIZE, PAGES, READ_WRITE, MAP_SHARED | MAP_ANONYMOUS | MAP_FIXED);
    NEED(mlock(low, PAGE) == 0, "the right to lock memory");
    fill(shared, PAGES, 1);
    char *again = mremap(shared, 0, SIZE, MREMAP_MAYMOVE);
    CHECK(again != MAP_FAILED);
    flush();
    VERIFY(again, PAGES, 1);
    fill(again, PAGES, 2);
    flush();
    VERIFY(shared, PAGES, 2);

    unsigned char is_there[PAGES];
    CHECK(mlock(shared, 4 * PAGE) == 0 && munmap(again, SIZE) == 0);
    flush();
    CHECK((again = mremap(shared, 0, SIZE, MREMAP_MAYMOVE)) != MAP_FAILED);
    flush();
    CHECK(mincore(again, SIZE, is_there) == 0);
    for (int i = 0; i < PAGES; i++) CHECK(is_there[i] & 1);
    VERIFY(again, PAGES, 2);
}
