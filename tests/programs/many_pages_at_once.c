// One instruction needs two, four and six pages at once.
#include "common.h"

int main(void) {
    char *pages = fill_mixed(map(PAGES), 1), *code = map_with(NULL, 2, READ_WRITE | PROT_EXEC, ANONYMOUS);
#ifdef __aarch64__
    // `ldr x2, [x1]; str x2, [x0]; ret`. No instruction can lie across two pages.
    void (*copy)(void *, void *) = memcpy(code + PAGE - 4, (uint32_t[]){0xf9400022, 0xf9000002, 0xd65f03c0}, 12);
    __builtin___clear_cache(code + PAGE - 4, code + PAGE + 8);
#else
    // `movsq; ret`, with the first instruction across two pages.
    void (*copy)(void *, void *) = memcpy(code + PAGE - 1, "\x48\xa5\xc3", 3);
#endif
    for (long i = 1; i < 8; i++) {
        char *from = pages + i * PAGE - 4, *to = from + 16 * PAGE, *again = from + 8 * PAGE;
        uint64_t expected = pattern(i, PAGE / 8 - 1) >> 32 | pattern(i + 1, 0) << 32, found;
        evict_all();
        move_word(&found, from);
        CHECK(found == expected);
        copy(to, from);
        evict_all();
        move_word(again, to);
        CHECK(!memcmp(again, &expected, 8));
    }
    // A single step of this moves one byte.
    char *from = fill_mixed(pages, 100), *target = map(4), *to = target;
    long length = 4 * PAGE;
#ifdef __x86_64__
    __asm__ volatile("rep movsb" : "+S"(from), "+D"(to), "+c"(length) : : "memory");
#else
    memcpy(to, from, length);
#endif
    VERIFY(target, 4, 100);
}
