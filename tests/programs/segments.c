// segments KIND: writes and reads back 256 pages of one kind of memory.
#include "common.h"

#define COUNT 256

static _Alignas(PAGE) char bss[COUNT * PAGE];

static void use(void *pages) {
    fill(pages, COUNT, 1);
    VERIFY(pages, COUNT, 1);
}

static void *in_thread(void *unused) {
    uint64_t stack[COUNT * PAGE / 8];
    use(stack);
    return unused;
}

int main(int count, char **words) {
    CHECK(count == 2);
    char *kind = words[1];
    if (!strcmp(kind, "bss")) use(bss);
    else if (!strcmp(kind, "heap")) use(sbrk(COUNT * PAGE));
    else if (!strcmp(kind, "mapping")) use(map(COUNT));
    else if (!strcmp(kind, "shared")) use(map_with(NULL, COUNT, READ_WRITE, MAP_SHARED | MAP_ANONYMOUS));
    else if (!strcmp(kind, "file")) {
        int file = memfd_create("file", 0);
        CHECK(ftruncate(file, COUNT * PAGE) == 0);
        use(mmap(NULL, COUNT * PAGE, READ_WRITE, MAP_PRIVATE, file, 0));
    } else join(spawn(in_thread, NULL));
}
