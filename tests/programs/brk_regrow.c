// The heap shrinks and grows again, with zeros.
#include "common.h"

int main(void) {
    sbrk(PAGE - (uintptr_t)sbrk(0) % PAGE);
    for (long seed = 100; seed < 400; seed += 100) {
        char *heap = sbrk(SIZE);
        VERIFY_ZERO(heap, PAGES);
        fill_mixed(heap, seed);
        CHECK(brk(heap + PAGE + 8) == 0 && brk(heap + SIZE) == 0);
        VERIFY(heap, 2, seed), VERIFY_ZERO(heap + 2 * PAGE, PAGES - 2);
        check_writes_last(heap, seed + 50);
        CHECK(brk(heap) == 0);
    }
}
