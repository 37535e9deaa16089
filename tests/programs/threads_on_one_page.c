// Threads fault on the same pages at the same time, and no write is lost to an eviction.
#include "common.h"

#define THREADS 6
#define ROUNDS 10

static char *pages;

static void *count_up(void *unused) {
    for (long i = 0; i < ROUNDS * PAGES; i++) {
        atomic_long *counter = (atomic_long *)(pages + i % PAGES * PAGE);
        CHECK(*counter >= i / PAGES * 100);
        for (int step = 0; step < 100; step++) ++*counter;
    }
    return unused;
}

int main(void) {
    pthread_t threads[THREADS];
    pages = map(PAGES);
    for (int i = 0; i < THREADS; i++) threads[i] = spawn(count_up, NULL);
    for (int i = 0; i < THREADS; i++) join(threads[i]);
    for (int i = 0; i < PAGES; i++) CHECK(*(long *)(pages + i * PAGE) == THREADS * ROUNDS * 100);
}
