// One call unlocks a futex, and clears the pending entry of a robust list on an evicted page.
#include "common.h"
#include <linux/futex.h>

int main(void) {
    const int robust_unlock = 512;
    unsigned *word = (unsigned *)map(1);
    void **pending = (void **)map(1);
    *word = gettid(), *pending = word;
    flush();
    long woken = syscall(SYS_futex, word, FUTEX_WAKE_PRIVATE | robust_unlock, 1, NULL, pending, 0);
    NEED(woken == 0 || errno != ENOSYS, "FUTEX_ROBUST_UNLOCK");
    CHECK(woken == 0 && *word == 0 && !*pending);
}
