// Usage: late_write read|write
// Uses clean pages after a sampler has passed over them, and lets it pass again before they go.
#include "../../programs/common.h"

static void push_out(void) {
    volatile char *ballast = map(4 * PAGES);
    for (long i = 0; i < 4 * PAGES; i++) (void)ballast[i * PAGE];
}

int main(int count, char **arguments) {
    CHECK(count == 2);
    int writes = arguments[1][0] == 'w';
    char *pages = map(PAGES);
    fill(pages, PAGES, 1);
    push_out();
    VERIFY(pages, PAGES, 1);
    usleep(100000);
    if (writes) fill(pages, PAGES, 100);
    VERIFY(pages, PAGES, writes ? 100 : 1);
    usleep(100000);
    push_out();
    VERIFY(pages, PAGES, writes ? 100 : 1);
}
