// Grows until a sample of its pages is thinned, while they are moved, dropped, shared with a child,
// and filled by the kernel and by threads.
#include "common.h"

#define COUNT 6000L

static void *work(void *seed) {
    char *own = map(COUNT / 4);
    for (int pass = 0; pass < 3; pass++) {
        fill(own, COUNT / 4, (long)seed + pass);
        VERIFY(own, COUNT / 4, (long)seed + pass);
    }
    return NULL;
}

int main(void) {
    char *memory = map(COUNT / 8);
    fill(memory, COUNT / 8, 1);
    // An odd distance puts watched pages where others would not be watched.
    char *place = map(COUNT + 3) + 3 * PAGE;
    memory = mremap(memory, COUNT / 8 * PAGE, COUNT * PAGE, MREMAP_MAYMOVE | MREMAP_FIXED, place);
    CHECK(memory == place);
    fill(memory + COUNT / 8 * PAGE, COUNT - COUNT / 8, 1 + COUNT / 8);
    VERIFY(memory, COUNT, 1);

    for (long page = 5; page < COUNT; page += 97) {
        CHECK(madvise(memory + page * PAGE, PAGE, MADV_DONTNEED) == 0);
        VERIFY_ZERO(memory + page * PAGE, 1);
        fill(memory + page * PAGE, 1, 1 + page);
    }

    int file = memfd_create("pages", 0);
    char *copy = map(COUNT);
    CHECK(write(file, memory, COUNT * PAGE) == COUNT * PAGE);
    CHECK(pread(file, copy, COUNT * PAGE, 0) == COUNT * PAGE);
    VERIFY(copy, COUNT, 1);

    pthread_t threads[3];
    for (long i = 0; i < 3; i++) threads[i] = spawn(work, (void *)i);
    pid_t child = checked_fork();
    VERIFY(memory, COUNT, 1);
    fill(memory, COUNT, child == 0 ? 2 : 3);
    VERIFY(copy, COUNT, 1);
    VERIFY(memory, COUNT, child == 0 ? 2 : 3);
    if (child == 0) _exit(0);
    REAP(child);
    for (int i = 0; i < 3; i++) join(threads[i]);
}
