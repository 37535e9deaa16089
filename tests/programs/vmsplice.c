// A pipe holds references to pages that are then evicted.
#include "common.h"
#include <sys/uio.h>

int main(void) {
    int ends[2];
    char *copy = map(8), *pages = fill_mixed(map(PAGES), 1);
    struct iovec range = {pages, 8 * PAGE};
    CHECK(pipe(ends) == 0 && vmsplice(ends[1], &range, 1, 0) == 8 * PAGE);
    VERIFY(fill_mixed(map(PAGES), 100), PAGES, 100);
    CHECK(read(ends[0], copy, 8 * PAGE) == 8 * PAGE);
    VERIFY(copy, 8, 1), VERIFY(pages, PAGES, 1);
}
