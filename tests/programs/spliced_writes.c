// A pipe refers to the pages that vmsplice gave it, so its reader sees later writes to them.
#include "common.h"
#include <sys/uio.h>

int main(void) {
    int ends[2];
    char *copy = map(16), *pages = map(16);
    CHECK(pipe(ends) == 0);
    for (long seed = 100; seed <= 300; seed += 100) {
        fill(pages, 16, 1);
        CHECK(vmsplice(ends[1], &(struct iovec){pages, 16 * PAGE}, 1, 0) == 16 * PAGE);
        flush();
        fill(pages, 16, seed);
        CHECK(vmsplice(ends[0], &(struct iovec){copy, 16 * PAGE}, 1, 0) == 16 * PAGE);
        VERIFY(copy, 16, seed);
        // The last round has other pages at the same addresses.
        if (seed == 200) map_with(pages, 16, READ_WRITE, ANONYMOUS | MAP_FIXED);
    }
}
