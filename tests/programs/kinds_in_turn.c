// Fills private memory and unmaps it, and then does the same with shared memory.
// Usage: kinds_in_turn PRIVATE_MIB SHARED_MIB
#include "common.h"

static void use(const char *mib, int kind) {
    long length = atol(mib) << 20;
    volatile char *memory = mmap(NULL, length, PROT_READ | PROT_WRITE, kind | MAP_ANONYMOUS, -1, 0);
    CHECK(memory != MAP_FAILED);
    for (long at = 0; at < length; at += PAGE) memory[at] = 1;
    CHECK(munmap((void *)memory, length) == 0);
}

int main(int count, char **words) {
    CHECK(count == 3);
    use(words[1], MAP_PRIVATE);
    use(words[2], MAP_SHARED);
}
