// Threads write records of any size through one descriptor, and no record is torn.
#include "common.h"

#define ROUNDS 12

static int file;

static long pages_of(long writer) { return writer == 0 ? 1 : PAGES; }

static void *write_records(void *argument) {
    long writer = (long)argument, pages = pages_of(writer);
    char *record = map(pages);
    fill(record, pages, 100 * writer);
    for (int i = 0; i < ROUNDS; i++) CHECK(write(file, record, pages * PAGE) == pages * PAGE);
    return NULL;
}

int main(void) {
    pthread_t threads[3];
    file = open("/var/tmp", O_TMPFILE | O_RDWR, 0600);
    NEED(file >= 0, "O_TMPFILE");
    for (long i = 0; i < 3; i++) threads[i] = spawn(write_records, (void *)i);
    for (long i = 0; i < 3; i++) join(threads[i]);
    long size = ROUNDS * (2 * SIZE + PAGE);
    CHECK(lseek(file, 0, SEEK_END) == size);
    char *records = mmap(NULL, size, PROT_READ, MAP_SHARED, file, 0);
    for (char *record = records; record < records + size;) {
        long writer = 0;
        while (writer < 2 && *(uint64_t *)record != pattern(100 * writer, 0)) writer++;
        VERIFY(record, pages_of(writer), 100 * writer);
        record += pages_of(writer) * PAGE;
    }
}
