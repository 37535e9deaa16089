// A mapping that was locked and unlocked in parts is one mapping again, and moves as one.
#include "common.h"

int main(void) {
    for (int round = 0; round < 16; round++) {
        // With gaps around it, so that it joins no mapping that has pages already.
        char *room = map_with(NULL, 6 * PAGES, PROT_NONE, ANONYMOUS);
        char *pages = map_with(room + SIZE, 4 * PAGES, READ_WRITE, ANONYMOUS | MAP_FIXED), *middle = pages + SIZE;
        NEED(mlock2(middle, SIZE, round & 1 ? 0 : MLOCK_ONFAULT) == 0, "the right to lock memory");
        // Alone, only a write ties a part to pages of its own. Under upager a read does too, and so
        // does reading ahead.
        if (!(round & 1)) VERIFY_ZERO(pages, 4 * PAGES);
        if (round & 2) flush();
        CHECK(munlock(middle, SIZE) == 0);
        fill(pages, 4 * PAGES, 1);
        long grown = round & 4 ? 8 * PAGES : 4 * PAGES;
        int flags = MREMAP_MAYMOVE | (round & 8 ? MREMAP_FIXED : 0);
        pages = mremap(pages, 4 * SIZE, grown * PAGE, flags, round & 8 ? map(grown) : NULL);
        CHECK(pages != MAP_FAILED);
        flush();
        VERIFY(pages, 4 * PAGES, 1);
        VERIFY_ZERO(pages + 4 * SIZE, grown - 4 * PAGES);
        CHECK(munmap(pages, grown * PAGE) == 0);
    }
}
