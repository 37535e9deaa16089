// A call that fails changes nothing, and one that fails half-way changes that half.
#include "common.h"

int main(void) {
    char *pages = fill_mixed(map(PAGES), 1);
    CHECK(munmap(pages + 1, PAGE) < 0 && madvise(pages + 1, PAGE, MADV_DONTNEED) < 0);
    CHECK(mmap(pages, SIZE, READ_WRITE, ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0) == MAP_FAILED);
    CHECK(mmap(pages, SIZE, READ_WRITE, MAP_PRIVATE | MAP_FIXED, -1, 0) == MAP_FAILED);
    CHECK(munmap(pages, -PAGE) < 0 && madvise(pages, -PAGE, MADV_DONTNEED) < 0);
    VERIFY(pages, PAGES, 1);

    CHECK(munmap(fill_mixed(pages, 100) + 16 * PAGE, PAGE) == 0);
    CHECK(mprotect(pages, SIZE, PROT_READ) < 0 && errno == ENOMEM);
    evict_all();
    VERIFY(pages, 16, 100), fill(pages + 17 * PAGE, PAGES - 17, 200);
    CHECK(madvise(pages, SIZE, MADV_DONTNEED) < 0 && errno == ENOMEM);
    VERIFY_ZERO(pages, 16), VERIFY_ZERO(pages + 17 * PAGE, PAGES - 17);
}
