// No loader runs, and the calls that change the layout bypass the C library.
#include "common.h"

int main(void) {
    char *pages = (char *)syscall(SYS_mmap, 0, SIZE, READ_WRITE, ANONYMOUS, -1, 0);
    char *heap = malloc(SIZE);
    fill_mixed(pages, 1), fill_mixed(heap, 100);
    VERIFY(pages, PAGES, 1), VERIFY(heap, PAGES, 100);
}
