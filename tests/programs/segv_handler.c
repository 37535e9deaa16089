// The program tracks its own writes with mprotect and SIGSEGV, as a garbage collector does. Its
// SIGTRAP is its own too.
#include "common.h"

static char *pages;
static volatile long opened, traps;

static void open_page(int number, siginfo_t *info, void *context) {
    (void)context;
    if (number == SIGTRAP) {
        traps++;
        return;
    }
    CHECK(info->si_code == SEGV_ACCERR && info->si_addr == pages + opened++ * PAGE);
    CHECK(mprotect(info->si_addr, PAGE, READ_WRITE) == 0);
}

int main(void) {
    handle(SIGSEGV, open_page, 0), handle(SIGTRAP, open_page, 0);
    pages = fill_mixed(map(PAGES), 1);
    CHECK(mprotect(pages, SIZE, PROT_READ) == 0);
    fill(pages, PAGES, 100), VERIFY(pages, PAGES, 100);
    CHECK(opened == PAGES && mprotect(pages, SIZE, PROT_NONE) == 0);
    opened = 0;
    VERIFY(pages, PAGES, 100);
#ifdef __x86_64__
    __asm__ volatile("int3");
#else
    raise(SIGTRAP);
#endif
    raise(SIGTRAP);
    CHECK(opened == PAGES && traps == 2);
}
