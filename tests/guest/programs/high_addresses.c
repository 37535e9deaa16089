// Calls reach evicted pages above 2^47, where five levels of page tables let a program ask for them.
#include "../../programs/common.h"
#include <sys/uio.h>

int main(void) {
    char *pages = map_with((void *)(1L << 50), PAGES + 1, READ_WRITE, ANONYMOUS);
    NEED((uintptr_t)pages > 1L << 47, "five levels of page tables");
    struct iovec *vector = (struct iovec *)(pages + SIZE);
    char *name = strcpy(pages + SIZE + 64, "file");
    *vector = (struct iovec){pages, SIZE}, fill(pages, PAGES, 1), flush();
    int file = memfd_create(name, 0);
    flush(), CHECK(writev(file, vector, 1) == SIZE);
    fill(pages, PAGES, 100), flush();
    CHECK(pread(file, pages, SIZE, 0) == SIZE);
    VERIFY(pages, PAGES, 1);
}
