// Code is written to pages that are writable and executable, evicted, and run.
#include "common.h"

int main(void) {
    char *pages = map_with(NULL, PAGES, READ_WRITE | PROT_EXEC, ANONYMOUS);
    for (int round = 0; round < 3; round++) {
        // Each function returns a constant, and lies across two pages.
        for (int i = 1; i < PAGES; i++) {
#ifdef __aarch64__
            const uint32_t code[] = {0x52800000 | (i + 256 * round) << 5, 0xd65f03c0};
#else
            const char code[] = {0xb8, i, round, 0, 0, 0xc3};
#endif
            char *start = memcpy(pages + i * PAGE - 4, code, sizeof code);
            __builtin___clear_cache(start, start + sizeof code);
        }
        if (round == 2) CHECK(mprotect(pages, SIZE, PROT_READ | PROT_EXEC) == 0);
        for (int i = 1; i < PAGES; i++) CHECK(((int (*)(void))(pages + i * PAGE - 4))() == i + 256 * round);
    }
}
