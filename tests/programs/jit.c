// Code is written to pages that are writable and executable, evicted, and run.
#include "common.h"

int main(void) {
    char *pages = map_with(NULL, PAGES, READ_WRITE | PROT_EXEC, ANONYMOUS);
    for (int round = 0; round < 3; round++) {
        // Each `mov $value, %eax; ret` lies across two pages.
        for (int i = 1; i < PAGES; i++) {
            const char code[] = {0xb8, i, round, 0, 0, 0xc3};
            memcpy(pages + i * PAGE - 2, code, sizeof code);
        }
        if (round == 2) CHECK(mprotect(pages, SIZE, PROT_READ | PROT_EXEC) == 0);
        for (int i = 1; i < PAGES; i++) CHECK(((int (*)(void))(pages + i * PAGE - 2))() == i + 256 * round);
    }
}
