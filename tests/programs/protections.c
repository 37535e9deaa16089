// Dirty pages are evicted while they are read-only or inaccessible, and protection still holds.
#include "common.h"

int main(void) {
    const int protections[] = {PROT_READ, PROT_NONE, PROT_WRITE, PROT_EXEC, PROT_READ | PROT_EXEC};
    char *pages = map_with(NULL, PAGES, PROT_NONE, ANONYMOUS);
    CHECK(mprotect(pages, SIZE, READ_WRITE) == 0);
    for (size_t i = 0; i < sizeof protections / sizeof *protections; i++) {
        CHECK(mprotect(fill_mixed(pages, i), SIZE, protections[i]) == 0);
        evict_all();
        if (protections[i] & PROT_READ) VERIFY(pages, PAGES, i);
        if (protections[i] == PROT_NONE) CHECK(dies_reading(pages + 3 * PAGE));
        CHECK(mprotect(pages, SIZE, READ_WRITE) == 0);
        VERIFY(pages, PAGES, i);
    }
    // Opening a range again must not lift upager's own write-protection.
    CHECK(mprotect(fill_mixed(pages, 100), SIZE, PROT_READ) == 0 && mprotect(pages, SIZE, READ_WRITE) == 0);
    check_writes_last(pages, 200);
}
