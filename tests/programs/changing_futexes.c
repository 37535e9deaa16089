// The kernel changes futex words that are evicted, or resident and clean.
#include "common.h"
#include <linux/futex.h>

static long futex(unsigned *word, int operation, unsigned *other, unsigned value) {
    return syscall(SYS_futex, word, operation | FUTEX_PRIVATE_FLAG, 1, NULL, other, value);
}

int main(void) {
    volatile unsigned *word = (unsigned *)map(1);
    unsigned *other = (unsigned *)map(1), self = gettid();
    for (int is_resident = 0; is_resident < 2; is_resident++) {
        const int locks[] = {FUTEX_LOCK_PI, FUTEX_TRYLOCK_PI, FUTEX_LOCK_PI2};
        for (int i = 0; i < 3; i++) {
            *word = 0, flush(), CHECK(!is_resident || *word == 0);
            CHECK(futex((unsigned *)word, locks[i], NULL, 0) == 0 && *word == self);
            flush(), CHECK(!is_resident || *word == self);
            CHECK(futex((unsigned *)word, FUTEX_UNLOCK_PI, NULL, 0) == 0 && *word == 0);
        }
        flush(), CHECK(!is_resident || *word == 0);
        CHECK(futex(other, FUTEX_WAKE_OP, (unsigned *)word, FUTEX_OP(FUTEX_OP_ADD, 5, FUTEX_OP_CMP_EQ, 0)) == 0);
        flush(), CHECK(*word == 5);
    }
}
