// Fills its pages once, says so, and checks them for ever.
#include "common.h"

int main(void) {
    char *pages = map(8 * PAGES);
    fill(pages, 8 * PAGES, 1);
    evict_all();
    dprintf(1, "paged\n");
    for (;;) VERIFY(pages, 8 * PAGES, 1);
}
