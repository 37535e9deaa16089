// An ordinary glibc program that goes round ten pages as often as its argument says.
#include "common.h"

int main(int count, char **words) {
    CHECK(count == 2);
    int passes = atoi(words[1]);
    volatile char *pages = map(10);
    for (int step = 0; step < 10 * passes; step++) pages[step % 10 * PAGE];
    // Binding a symbol would touch more pages.
    raw_call(SYS_exit_group, 0, 0, 0, 0);
}
