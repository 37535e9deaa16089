// Usage: steady_zipf private|shared|FILE PAGES SECONDS RATE
// Reads pages by Zipf's law with the exponent 0.9: RATE times a second, or as fast as it can if
// that is 0. Says "ready" when its memory is filled, and at the end how many it read in a second.
#include "common.h"
#include <time.h>

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + time.tv_nsec / 1e9;
}

// x^0.1, by Newton's method, so that no libm is needed.
static double tenth_root(double x) {
    double root = 4;
    for (int turn = 0; turn < 40; turn++) {
        double cube = root * root * root;
        root = (9 * root + x / (cube * cube * cube)) / 10;
    }
    return root;
}

int main(int count, char **words) {
    CHECK(count == 5);
    long pages = atol(words[2]);
    double seconds = atof(words[3]), rate = atof(words[4]);
    volatile char *memory;
    if (strcmp(words[1], "private") == 0) {
        memory = map(pages);
    } else if (strcmp(words[1], "shared") == 0) {
        memory = map_with(NULL, pages, READ_WRITE, MAP_SHARED | MAP_ANONYMOUS);
    } else {
        int file = open(words[1], O_RDWR | O_CREAT | O_TRUNC, 0600);
        CHECK(file >= 0 && ftruncate(file, pages * PAGE) == 0);
        memory = mmap(NULL, pages * PAGE, READ_WRITE, MAP_SHARED, file, 0);
        CHECK(memory != MAP_FAILED);
        // Or else the kernel would use large folios, which have one bit for all their pages.
        madvise((void *)memory, pages * PAGE, MADV_RANDOM);
    }
    // A huge page has one bit too.
    madvise((void *)memory, pages * PAGE, MADV_NOHUGEPAGE);
    float *sums = malloc(pages * sizeof *sums);
    double sum = 0;
    for (long page = 0; page < pages; page++) {
        memory[page * PAGE] = 1;
        sums[page] = sum += tenth_root(page + 1) / (page + 1);
    }
    dprintf(1, "ready\n");

    uint64_t dice = 1;
    double start = now(), done = 0;
    while (now() - start < seconds) {
        if (rate > 0 && done >= (now() - start) * rate) {
            usleep(200);
            continue;
        }
        for (int turn = 0; turn < 32; turn++, done++) {
            dice = dice * 6364136223846793005 + 1442695040888963407;
            double wanted = (dice >> 11) * 0x1p-53 * sum;
            long low = 0, high = pages - 1;
            while (low < high) {
                long middle = (low + high) / 2;
                if (sums[middle] < wanted) low = middle + 1; else high = middle;
            }
            CHECK(memory[low * PAGE] == 1);
        }
    }
    dprintf(1, "%.0f\n", done / (now() - start));
}
