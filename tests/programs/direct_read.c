// The device reads into, and writes from, more pinned pages than there are frames.
#include "common.h"

#define COUNT 256

int main(void) {
    int file = direct_file(COUNT);
    char *pages = map(COUNT);
    for (int round = 0; round < 2; round++) {
        CHECK(pread(file, pages, COUNT * PAGE, 0) == COUNT * PAGE);
        evict_all();
        VERIFY(pages, COUNT, 1 + 1000 * round);
        fill(pages, COUNT, 1001);
        CHECK(pwrite(file, pages, COUNT * PAGE, 0) == COUNT * PAGE);
        fill(pages, COUNT, 5000);
    }
}
