// Dirty pages lose all access while others come and go.
#include "../../programs/common.h"

int main(void) {
    char *pages = map(16);
    fill(pages, 16, 1);
    CHECK(mprotect(pages, 16 * PAGE, PROT_NONE) == 0);
    flush();
    CHECK(mprotect(pages, 16 * PAGE, READ_WRITE) == 0);
    VERIFY(pages, 16, 1), check_writes_last(map(PAGES), 1);
    fill(pages, 16, 100), flush(), VERIFY(pages, 16, 100);
}
