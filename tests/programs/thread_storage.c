// Writes and reads back 256 pages of thread-local storage, which the loader has already cleared.
#include "common.h"

#define COUNT 256

static __thread uint64_t storage[COUNT * PAGE / 8];

int main(void) {
    fill(storage, COUNT, 1);
    VERIFY(storage, COUNT, 1);
}
