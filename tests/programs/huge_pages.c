// Asking for transparent huge pages loses nothing, though most of the range is in the store.
#include "common.h"

#define HUGE_PAGE (2L << 20)
enum { COLLAPSE = 25 };

int main(void) {
    char *pages = (char *)(((uintptr_t)map(2 * HUGE_PAGE / PAGE) + HUGE_PAGE) & -HUGE_PAGE);
    NEED(madvise(pages, HUGE_PAGE, MADV_HUGEPAGE) == 0, "transparent huge pages");
    madvise(fill_mixed(pages, 1), HUGE_PAGE, COLLAPSE);
    VERIFY(pages, PAGES, 1), VERIFY_ZERO(pages + SIZE, HUGE_PAGE / PAGE - PAGES);
    check_writes_last(pages, 100);
}
