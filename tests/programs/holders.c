// One function fills 96 MiB and never looks at it again. Another fills 32 MiB and keeps using it.
// With an argument, the first gets its bytes from a system call.
#include "common.h"

#define MIB (1L << 20)

char *volatile kept[2];

__attribute__((noinline)) void fill_and_forget(int source) {
    kept[0] = malloc(96 * MIB);
    if (source < 0) memset(kept[0], 1, 96 * MIB);
    for (long at = 0; source >= 0 && at < 96 * MIB; at += MIB) CHECK(read(source, kept[0] + at, MIB) == MIB);
    CHECK(kept[0]);
}

__attribute__((noinline)) void fill_and_use(void) {
    kept[1] = malloc(32 * MIB);
    memset(kept[1], 1, 32 * MIB);
    CHECK(kept[1]);
}

int main(int count, char **arguments) {
    fill_and_use();
    fill_and_forget(count > 1 ? open(arguments[1], O_RDONLY) : -1);
    for (int pass = 0; pass < 200; pass++)
        for (long at = 0; at < 32 * MIB; at += PAGE) ((volatile char *)kept[1])[at]++;
}
