// What is mapped over a range, or where one was, does not show the old pages.
#include "common.h"

int main(void) {
    char *pages = fill_mixed(map(PAGES), 1);
    map_with(pages + 2 * PAGE, 8, READ_WRITE, ANONYMOUS | MAP_FIXED);
    VERIFY(pages, 2, 1), VERIFY_ZERO(pages + 2 * PAGE, 8), VERIFY(pages + 10 * PAGE, PAGES - 10, 11);
    check_writes_last(pages, 100);

    CHECK(munmap(fill_mixed(pages, 200), SIZE - 100) == 0);
    VERIFY_ZERO(map_with(pages, PAGES, READ_WRITE, ANONYMOUS | MAP_FIXED_NOREPLACE), PAGES);

    int file = memfd_create("file", 0);
    CHECK(write(file, fill_mixed(pages, 300), SIZE) == SIZE);
    CHECK(mmap(fill_mixed(pages, 400), SIZE, READ_WRITE, MAP_SHARED | MAP_FIXED, file, 0) == pages);
    evict_all();
    VERIFY(pages, PAGES, 300);
}
