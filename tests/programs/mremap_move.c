// A moved range keeps its stored pages, its registration and its write-protection.
#include "common.h"

int main(void) {
    char *from = fill_mixed(map(PAGES), 1);
    for (long seed = 100; seed < 400; seed += 100) {
        char *to = map(PAGES);
        fill(to, PAGES, 7777);
        fill_mixed(from, seed);
        CHECK(mremap(from, SIZE, SIZE, MREMAP_MAYMOVE | MREMAP_FIXED, to) == to);
        check_writes_last(to, seed + 50);
        fill_mixed(to, seed);
        CHECK(mremap(to, SIZE, SIZE, MREMAP_MAYMOVE | MREMAP_FIXED, from) == from);
        VERIFY(from, PAGES, seed);
    }
    char *middle = map(8);
    CHECK(mremap(from + 2 * PAGE, 8 * PAGE, 8 * PAGE, MREMAP_MAYMOVE | MREMAP_FIXED, middle) == middle);
    VERIFY(from, 2, 300), VERIFY(middle, 8, 302), VERIFY(from + 10 * PAGE, PAGES - 10, 310);
}
