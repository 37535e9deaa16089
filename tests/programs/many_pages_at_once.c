// One instruction needs two, four and six pages at once.
#include "common.h"

int main(void) {
    char *pages = fill_mixed(map(PAGES), 1), *code = map_with(NULL, 2, READ_WRITE | PROT_EXEC, ANONYMOUS);
    // `movsq; ret`, with the first instruction across two pages.
    void (*copy)(void *, void *) = memcpy(code + PAGE - 1, "\x48\xa5\xc3", 3);
    for (long i = 1; i < 8; i++) {
        char *from = pages + i * PAGE - 4, *to = from + 16 * PAGE, *again = from + 8 * PAGE;
        uint64_t expected = pattern(i, PAGE / 8 - 1) >> 32 | pattern(i + 1, 0) << 32, found;
        evict_all();
        __asm__ volatile("mov (%1), %0" : "=r"(found) : "r"(from) : "memory");
        CHECK(found == expected);
        copy(to, from);
        evict_all();
        char *source = to, *target = again;
        __asm__ volatile("movsq" : "+S"(source), "+D"(target) : : "memory");
        CHECK(!memcmp(again, &expected, 8));
    }
    // A single step of this moves one byte.
    char *from = fill_mixed(pages, 100), *target = map(4), *to = target;
    long length = 4 * PAGE;
    __asm__ volatile("rep movsb" : "+S"(from), "+D"(to), "+c"(length) : : "memory");
    VERIFY(target, 4, 100);
}
