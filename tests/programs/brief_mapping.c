// Maps a file, reads a byte of each of its first pages, and unmaps it at once.
// Usage: brief_mapping FILE PAGES
#include "common.h"

int main(int count, char **words) {
    CHECK(count == 3);
    int file = open(words[1], O_RDONLY);
    long length = lseek(file, 0, SEEK_END);
    volatile char *memory = mmap(NULL, length, PROT_READ, MAP_PRIVATE, file, 0);
    CHECK(memory != MAP_FAILED);
    for (long page = 0; page < atol(words[2]); page++) CHECK(memory[page * PAGE] == 0);
    CHECK(munmap((void *)memory, length) == 0);
}
