// Ranges that the kernel fills before mmap returns.
#include "common.h"

int main(void) {
    const int flags[] = {MAP_POPULATE, MAP_LOCKED, MAP_GROWSDOWN | MAP_STACK, MAP_32BIT | MAP_POPULATE};
    for (size_t i = 0; i < sizeof flags / sizeof *flags; i++) {
        char *pages = map_with(NULL, PAGES, READ_WRITE, ANONYMOUS | flags[i]);
        VERIFY_ZERO(pages, PAGES);
        VERIFY(fill_mixed(pages, i), PAGES, i);
        CHECK(munmap(pages, SIZE) == 0);
    }
}
